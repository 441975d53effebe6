//! A model's tokens, and llama.cpp's tokenizer.

use std::ffi::CStr;
use std::sync::Arc;

use engine::{NativeError, Token};

use super::{RawModel, guarded, sys};

#[derive(Clone)]
pub struct RawVocab {
    pointer: *const sys::llama_vocab,
    _model: Option<Arc<RawModel>>,
}

// SAFETY: llama.cpp only reads a vocabulary.
unsafe impl Send for RawVocab {}
// SAFETY: as above.
unsafe impl Sync for RawVocab {}

/// Methods that each give a token which the model may lack.
macro_rules! special_tokens {
    ($($name:ident: $function:ident;)*) => {$(
        pub fn $name(&self) -> Option<Token> {
            // SAFETY: the vocabulary is alive.
            Some(unsafe { sys::$function(self.pointer) }).filter(|&token| token >= 0)
        }
    )*};
}

impl RawVocab {
    pub fn of(model: &Arc<RawModel>) -> Self {
        Self {
            // SAFETY: the model is alive.
            pointer: unsafe { sys::llama_model_get_vocab(model.as_ptr()) },
            _model: Some(model.clone()),
        }
    }

    /// # Safety
    /// The result must not outlive `pointer`.
    pub unsafe fn borrowed(pointer: *const sys::llama_vocab) -> Self {
        Self {
            pointer,
            _model: None,
        }
    }

    pub fn as_ptr(&self) -> *const sys::llama_vocab {
        self.pointer
    }

    pub fn size(&self) -> usize {
        // SAFETY: the vocabulary is alive.
        unsafe { sys::llama_vocab_n_tokens(self.pointer) as usize }
    }

    pub fn can_tokenize(&self) -> bool {
        self.kind() != sys::LLAMA_VOCAB_TYPE_NONE
    }

    pub fn is_word_piece(&self) -> bool {
        self.kind() == sys::LLAMA_VOCAB_TYPE_WPM
    }

    fn kind(&self) -> sys::llama_vocab_type {
        // SAFETY: the vocabulary is alive.
        unsafe { sys::llama_vocab_type(self.pointer) }
    }

    special_tokens! {
        bos: llama_vocab_bos;
        eos: llama_vocab_eos;
        separator: llama_vocab_sep;
        infill_prefix: llama_vocab_fim_pre;
        infill_suffix: llama_vocab_fim_suf;
        infill_middle: llama_vocab_fim_mid;
    }

    pub fn adds_bos(&self) -> bool {
        // SAFETY: the vocabulary is alive.
        unsafe { sys::llama_vocab_get_add_bos(self.pointer) }
    }

    pub fn adds_separator(&self) -> bool {
        // SAFETY: the vocabulary is alive.
        unsafe { sys::llama_vocab_get_add_sep(self.pointer) }
    }

    pub fn ends_generation(&self, token: Token) -> bool {
        // SAFETY: the vocabulary is alive.
        unsafe { sys::llama_vocab_is_eog(self.pointer, token) }
    }

    pub fn suppressed_tokens(&self) -> &[Token] {
        let mut count = 0;
        // SAFETY: the vocabulary is alive.
        let tokens = unsafe { sys::llama_vocab_get_suppress_tokens(self.pointer, &raw mut count) };
        if tokens.is_null() {
            &[]
        } else {
            // SAFETY: the vocabulary owns that many tokens.
            unsafe { std::slice::from_raw_parts(tokens, count as usize) }
        }
    }

    pub fn is_control(&self, token: Token) -> bool {
        self.has(
            token,
            sys::LLAMA_TOKEN_ATTR_CONTROL | sys::LLAMA_TOKEN_ATTR_UNKNOWN,
        )
    }

    pub fn is_user_defined(&self, token: Token) -> bool {
        self.has(token, sys::LLAMA_TOKEN_ATTR_USER_DEFINED)
    }

    /// As the file spells it, if it is an ordinary token.
    pub fn stored_text(&self, token: Token) -> Option<&[u8]> {
        // SAFETY: the token is in range, and its text lives as long as the vocabulary.
        let text = || unsafe { CStr::from_ptr(sys::llama_vocab_get_text(self.pointer, token)) };
        (self.has(token, sys::LLAMA_TOKEN_ATTR_NORMAL)).then(|| text().to_bytes())
    }

    fn has(&self, token: Token, attributes: sys::llama_token_attr) -> bool {
        usize::try_from(token).is_ok_and(|index| index < self.size())
            // SAFETY: the token is in range.
            && unsafe { sys::llama_vocab_get_attr(self.pointer, token) } & attributes != 0
    }

    pub fn piece(&self, token: Token) -> Result<Vec<u8>, NativeError> {
        // SAFETY: the input outlives the call, and `filled` gives the true capacity.
        filled(64, |buffer: *mut u8, capacity| unsafe {
            guarded!(sys::llama_token_to_piece(
                self.pointer,
                token,
                buffer.cast(),
                capacity,
                0,
                true
            ))
        })
    }

    /// A long word overflows the stack, so the text must be short.
    pub fn tokenize(
        &self,
        text: &str,
        add_special: bool,
        parse: bool,
    ) -> Result<Vec<Token>, NativeError> {
        let length = text.len() as i32;
        // SAFETY: the input outlives the call, and `filled` gives the true capacity.
        filled(text.len() + 4, |buffer, capacity| unsafe {
            guarded!(sys::llama_tokenize(
                self.pointer,
                text.as_ptr().cast(),
                length,
                buffer,
                capacity,
                add_special,
                parse
            ))
        })
    }

    pub fn detokenize(&self, tokens: &[Token]) -> Result<String, NativeError> {
        // SAFETY: the input outlives the call, and `filled` gives the true capacity.
        let bytes = filled(tokens.len() * 8, |buffer: *mut u8, capacity| unsafe {
            guarded!(sys::llama_detokenize(
                self.pointer,
                tokens.as_ptr(),
                tokens.len() as i32,
                buffer.cast(),
                capacity,
                false,
                true
            ))
        })?;
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }
}

/// Calls a function that fills a buffer, or gives minus the size that it needs.
fn filled<T: Clone + Default>(
    mut capacity: usize,
    fill: impl Fn(*mut T, i32) -> Result<i32, NativeError>,
) -> Result<Vec<T>, NativeError> {
    loop {
        let mut buffer = vec![T::default(); capacity];
        let count = fill(buffer.as_mut_ptr(), capacity.min(i32::MAX as usize) as i32)?;
        if let Ok(count) = usize::try_from(count) {
            buffer.truncate(count);
            return Ok(buffer);
        }
        if count == i32::MIN || count.unsigned_abs() as usize <= capacity {
            return Err(NativeError("the text is too long to tokenize".into()));
        }
        capacity = count.unsigned_abs() as usize;
    }
}
