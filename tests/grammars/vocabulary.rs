//! A model's vocabulary without its weights.

use std::ffi::CString;

use llama::{Vocab, sys};

pub fn load_vocabulary(model: &str) -> Vocab {
    let path = CString::new(test_support::model(model)).unwrap();
    // SAFETY: the path outlives the call, and the model is checked before use and never freed.
    unsafe {
        let mut params = sys::llama_model_default_params();
        params.vocab_only = true;
        let model = sys::llama_model_load_from_file(path.as_ptr(), params);
        assert!(!model.is_null());
        Vocab::from_raw(sys::llama_model_get_vocab(model))
    }
}
