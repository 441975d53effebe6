//! llama.cpp's knowledge of schemas and model families, through `shims/grammar.cpp`.

use std::collections::VecDeque;
use std::ffi::{CStr, CString, c_char, c_void};
use std::sync::Arc;

use engine::NativeError;
use grammar::TemplateAnalysis;
use parking_lot::Mutex;
use serde_json::Value;

use crate::guarded;

/// Analysing a template renders it dozens of times, and a turn may bring other tools.
const TEMPLATES_KEPT: usize = 8;

type Result<T> = std::result::Result<T, NativeError>;

unsafe extern "C" {
    fn llama_plugin_schema_grammar(schema: *const c_char) -> *const c_char;
    fn llama_plugin_template_new(
        source: *const c_char,
        bos: *const c_char,
        eos: *const c_char,
    ) -> *mut c_void;
    fn llama_plugin_template_free(template: *mut c_void);
    fn llama_plugin_family_new(template: *mut c_void, request: *const c_char) -> *mut c_void;
    fn llama_plugin_family_free(family: *mut c_void);
    fn llama_plugin_family_describe(family: *mut c_void) -> *const c_char;
    fn llama_plugin_family_read(family: *mut c_void, reply: *const c_char) -> *const c_char;
}

fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "")).unwrap_or_default()
}

/// # Safety
/// `answer` must be what the shim last returned on this thread.
unsafe fn copied(answer: *const c_char) -> String {
    // SAFETY: the shim keeps the text until its next call.
    let text = unsafe { CStr::from_ptr(answer) };
    text.to_string_lossy().into_owned()
}

/// The GBNF of a JSON Schema.
pub fn convert_schema(schema: &Value) -> Result<String> {
    let schema = c_string(&schema.to_string());
    // SAFETY: the text outlives the call.
    unsafe { guarded!(llama_plugin_schema_grammar(schema.as_ptr())).map(|text| copied(text)) }
}

/// A C++ object, and the function that frees it.
struct Owned(*mut c_void, unsafe extern "C" fn(*mut c_void));

// SAFETY: the objects belong to no thread, and the shim only reads them.
unsafe impl Send for Owned {}
// SAFETY: as above.
unsafe impl Sync for Owned {}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: this is the only owner.
        unsafe { self.1(self.0) }
    }
}

/// The source of a template, its BOS and its EOS.
pub type TemplateKey = [String; 3];

fn analysed(key: TemplateKey) -> Result<Arc<Mutex<Owned>>> {
    static RECENT: Mutex<VecDeque<(TemplateKey, Arc<Mutex<Owned>>)>> = Mutex::new(VecDeque::new());

    if let Some((_, template)) = RECENT.lock().iter().find(|(known, _)| *known == key) {
        return Ok(Arc::clone(template));
    }
    let texts = key.each_ref().map(|text| c_string(text));
    let [source, bos, eos] = texts.each_ref().map(|text| text.as_ptr());
    // SAFETY: the texts outlive the call.
    let template = unsafe { guarded!(llama_plugin_template_new(source, bos, eos)) }?;
    let template = Arc::new(Mutex::new(Owned(template, llama_plugin_template_free)));
    let mut recent = RECENT.lock();
    recent.truncate(TEMPLATES_KEPT - 1);
    recent.push_front((key, Arc::clone(&template)));
    Ok(template)
}

/// The grammar and the parser of one template with one set of tools.
pub struct Family {
    parser: Owned,
    pub analysis: TemplateAnalysis,
}

impl Family {
    pub fn new(template: TemplateKey, request: &Value) -> Result<Self> {
        let template = analysed(template)?;
        let request = c_string(&request.to_string());
        let template = template.lock();
        // SAFETY: the template and the text outlive the call.
        let parser = unsafe { guarded!(llama_plugin_family_new(template.0, request.as_ptr())) }?;
        let parser = Owned(parser, llama_plugin_family_free);
        // SAFETY: the parser is alive.
        let text = unsafe { copied(guarded!(llama_plugin_family_describe(parser.0))?) };
        let analysis =
            serde_json::from_str(&text).map_err(|error| NativeError(error.to_string()))?;
        Ok(Self { parser, analysis })
    }

    pub fn read_calls(&self, reply: &str) -> Option<Vec<(String, Value)>> {
        let reply = c_string(reply);
        // SAFETY: the parser and the text outlive the call.
        let calls = unsafe {
            copied(guarded!(llama_plugin_family_read(self.parser.0, reply.as_ptr())).ok()?)
        };
        serde_json::from_str(&calls).ok()
    }
}
