use llama::sys;

/// Fails when a new llama.cpp adds a tensor type, which then needs a row in that table.
#[test]
fn gguf_files_are_checked_with_ggmls_own_block_sizes() {
    for id in 0..256 {
        // SAFETY: the id is in range of ggml's table of types.
        let layout = (id < sys::GGML_TYPE_COUNT).then(|| unsafe {
            (
                sys::ggml_blck_size(id) as u64,
                sys::ggml_type_size(id) as u64,
            )
        });
        let layout = layout.filter(|&(values, _)| values > 0);
        assert_eq!(files::block_layout(id as _), layout, "type {id}");
    }
}

#[test]
fn each_kernel_has_the_number_and_the_block_of_ggmls_type_of_its_name() {
    let known =
        (0..sys::GGML_TYPE_COUNT).filter_map(|id| Some((id, kernels::Quant::from_ggml(id)?)));
    let checked = known.inspect(|&(id, quant)| {
        // SAFETY: the id is in range of ggml's table of types, whose names are C strings.
        let name = unsafe { std::ffi::CStr::from_ptr(sys::ggml_type_name(id)) };
        assert!(name.to_str().unwrap().eq_ignore_ascii_case(quant.name()));
        let block = (quant.block_size() as u64, quant.block_bytes() as u64);
        assert_eq!(files::block_layout(id), Some(block));
    });
    assert_eq!(checked.count(), kernels::Quant::all().len());
}
