//! What a family's file declares.

use grammar::CallSyntax;

use crate::reply::calls::calls;
use crate::reply::reader::{CallForm, Read, Role};

/// Texts that must all be in a template's source.
type Evidence = &'static [&'static str];
pub type Markers = &'static [(&'static str, Role)];

pub const READ_CALLS: Read = |reader| Box::pin(calls(reader));
/// Calls follow: JSON, Python, or any family's [`CallForm`].
pub const CALLS: Role = Role::Block(READ_CALLS);
pub const PYTHON_CALL: &str = r#"NAME "(" ARGUMENTS ")""#;

pub struct Format {
    /// As `info` reports it.
    pub name: &'static str,
    /// A template belongs to the family if any of this evidence fits, and then has those markers.
    pub markers: &'static [(Evidence, Markers)],
    /// Other families have the same evidence, so llama.cpp's analysis may add markers.
    pub has_weak_evidence: bool,
    /// A call may be a JSON object with nothing around it.
    pub has_bare_calls: bool,
    pub call_forms: &'static [CallForm],
    /// The end of a prompt that has opened reasoning, and the text that closes it.
    pub reasoning: Option<(&'static str, &'static str)>,
    /// The end of a prompt that has begun other markup, and the reader of its rest.
    pub continuation: Option<(&'static str, Read)>,
    /// The first that fits gives the grammar. A family needs one where llama.cpp's grammar would
    /// let arguments break their schema.
    pub syntaxes: &'static [(Evidence, CallSyntax)],
}

impl Format {
    pub const PLAIN: Self = Self {
        name: "",
        markers: &[],
        has_weak_evidence: false,
        has_bare_calls: false,
        call_forms: &[],
        reasoning: None,
        continuation: None,
        syntaxes: &[],
    };

    pub fn markers_for(&self, source: &str) -> impl Iterator<Item = Markers> {
        fitting(self.markers, source)
    }

    pub fn syntax_for(&self, source: &str) -> Option<CallSyntax> {
        fitting(self.syntaxes, source).next()
    }
}

fn fitting<T: Copy>(choices: &[(Evidence, T)], source: &str) -> impl Iterator<Item = T> {
    let fits = |evidence: Evidence| evidence.iter().all(|text| source.contains(text));
    (choices.iter()).filter_map(move |&(evidence, choice)| fits(evidence).then_some(choice))
}
