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
