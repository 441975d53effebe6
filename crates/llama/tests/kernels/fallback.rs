//! llama.cpp places a weight by one use, and a model may have another for it.

use std::ffi::CStr;

use llama::sys;

const COLUMNS: usize = 64;
const ROWS: usize = 19;

#[test]
fn an_operation_that_only_ggml_has_reads_packed_weights() {
    llama::cpu_variant().unwrap();
    // Blocks of Q8_0 with the scale 1.
    let weights: Vec<_> = (0..ROWS * COLUMNS).map(|at| (at * 7 % 100) as u8).collect();
    let blocks: Vec<_> = weights
        .chunks(32)
        .flat_map(|bytes| [&[0x00, 0x3C], bytes].concat())
        .collect();
    let (chosen, mut rows, mut read_back) = ([17, 2], [0f32; 2 * COLUMNS], vec![0u8; blocks.len()]);

    // SAFETY: it is ggml's usual way to compute a graph, and each call is given its buffer's size.
    unsafe {
        let device = sys::ggml_backend_dev_by_type(sys::GGML_BACKEND_DEVICE_TYPE_CPU);
        let registry = sys::ggml_backend_dev_backend_reg(device);
        let list = sys::ggml_backend_reg_get_proc_address(
            registry,
            c"ggml_backend_dev_get_extra_bufts".as_ptr(),
        );
        let list: sys::ggml_backend_dev_get_extra_bufts_t = std::mem::transmute(list);
        let types = (0..)
            .map(|index| *list.unwrap()(device).add(index))
            .take_while(|it| !it.is_null());
        let packed = types
            .into_iter()
            .find(|it| CStr::from_ptr(sys::ggml_backend_buft_name(*it)) == c"CPU_PACKED");

        let params = sys::ggml_init_params {
            mem_size: 1 << 20,
            mem_buffer: std::ptr::null_mut(),
            no_alloc: true,
        };
        let (model, work) = (sys::ggml_init(params), sys::ggml_init(params));
        let matrix =
            sys::ggml_new_tensor_2d(model, sys::GGML_TYPE_Q8_0, COLUMNS as i64, ROWS as i64);
        sys::ggml_backend_alloc_ctx_tensors_from_buft(model, packed.unwrap());
        sys::ggml_backend_tensor_set(matrix, blocks.as_ptr().cast(), 0, blocks.len());
        assert_ne!(
            std::slice::from_raw_parts((*matrix).data.cast::<u8>(), blocks.len()),
            blocks
        );

        let ids = sys::ggml_new_tensor_1d(work, sys::GGML_TYPE_I32, 2);
        let (result, graph) = (
            sys::ggml_get_rows(work, matrix, ids),
            sys::ggml_new_graph(work),
        );
        sys::ggml_build_forward_expand(graph, result);
        let backend = sys::ggml_backend_dev_init(device, std::ptr::null());
        sys::ggml_backend_alloc_ctx_tensors(work, backend);
        sys::ggml_backend_tensor_set(ids, chosen.as_ptr().cast(), 0, 8);
        assert_eq!(
            sys::ggml_backend_graph_compute(backend, graph),
            sys::GGML_STATUS_SUCCESS
        );
        sys::ggml_backend_tensor_get(result, rows.as_mut_ptr().cast(), 0, size_of_val(&rows));
        sys::ggml_backend_tensor_get(matrix, read_back.as_mut_ptr().cast(), 0, read_back.len());
    }
    let wanted = chosen
        .iter()
        .flat_map(|&row: &i32| &weights[row as usize * COLUMNS..][..COLUMNS]);
    assert_eq!(
        rows.to_vec(),
        wanted.map(|it| f32::from(*it)).collect::<Vec<_>>()
    );
    assert_eq!(read_back, blocks);
}
