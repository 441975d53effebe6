//! What a family's file declares.

use grammar::{Layout, Notation, escape};

use crate::reply::bent::Unopened;
use crate::reply::calls::calls;
use crate::reply::reader::{CallForm, Read, Role};

/// Texts that must all be in a template's source.
type Evidence = &'static [&'static str];
type MakeLayout = fn() -> Layout;
pub type Markers = &'static [(&'static str, Role)];

pub const READ_CALLS: Read = |reader| Box::pin(calls(reader));
/// Calls follow: JSON, Python, or any family's [`CallForm`].
pub const CALLS: Role = Role::Block(READ_CALLS);
/// Patterns for `{"name": "f", "arguments": ` on both sides of the tool's name.
pub const ENVELOPE: [&str; 2] = [
    r#"\{{gap}"name":{gap}""#,
    r#"{name}",{gap}"arguments":{gap}"#,
];

pub struct Format {
    /// As `info` reports it.
    pub name: &'static str,
    /// A template belongs to the family if any of this evidence fits, and then has those markers.
    pub markers: &'static [(Evidence, Markers)],
    /// Other families have the same evidence, so a template may turn out to be none of its own.
    pub has_weak_evidence: bool,
    /// A call may be a JSON object with nothing around it.
    pub has_bare_calls: bool,
    pub call_forms: &'static [CallForm],
    pub unopened_calls: &'static [Unopened],
    /// The end of a prompt that has opened reasoning, and the text that closes it.
    pub reasoning: Option<(&'static str, &'static str)>,
    /// The end of a prompt that has begun other markup, and the reader of its rest.
    pub continuation: Option<(&'static str, Read)>,
    /// The first that fits gives the grammar. Without one, it is learned from the template.
    pub layouts: &'static [(Evidence, MakeLayout)],
}

impl Format {
    pub const PLAIN: Self = Self {
        name: "",
        markers: &[],
        has_weak_evidence: false,
        has_bare_calls: false,
        call_forms: &[],
        unopened_calls: &[],
        reasoning: None,
        continuation: None,
        layouts: &[],
    };

    pub fn markers_for(&self, source: &str) -> impl Iterator<Item = Markers> {
        fitting(self.markers, source)
    }

    pub fn layout_for(&self, source: &str) -> Option<Layout> {
        fitting(self.layouts, source).next().map(|make| make())
    }
}

fn fitting<T: Copy>(choices: &[(Evidence, T)], source: &str) -> impl Iterator<Item = T> {
    let fits = |evidence: Evidence| evidence.iter().all(|text| source.contains(text));
    (choices.iter()).filter_map(move |&(evidence, choice)| fits(evidence).then_some(choice))
}

/// A marker, and then a JSON list of calls, which may have ids.
pub fn listed_layout(marker: &str) -> Layout {
    let [start, head] = ENVELOPE;
    let end = r#"(?:,{gap}"id":{gap}"[A-Za-z0-9_-]{1,40}")?{gap}\}"#;
    Layout {
        triggers: vec![marker.into()],
        opening: format!(r"{}{{gap}}\[{{gap}}{start}", escape(marker)),
        head: head.into(),
        notation: Notation::Json,
        between: Some(format!("{end},{{gap}}{start}")),
        closing: format!(r"{end}{{gap}}\]{{gap}}"),
        ending: None,
    }
}
