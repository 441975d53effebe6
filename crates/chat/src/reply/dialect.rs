//! The markers to look for in one model's replies.

use std::sync::LazyLock;

use grammar::CallSyntax;

use super::reader::{CALL_CLOSE, CALL_OPEN, CallForm, Marker, Read, Role, Syntax};
use crate::formats::{CALLS, FORMATS, Format, Markers};

const THINK: (&str, &str) = ("<think>", "</think>");
const EVERY_FAMILY: Markers = &[
    (THINK.0, Role::OpenReasoning),
    (THINK.1, Role::CloseReasoning),
    (CALL_OPEN, CALLS),
    (CALL_CLOSE, Role::Silent),
];

/// Text that only another family uses as a marker stays text, and is never held back.
#[derive(Clone)]
pub struct Dialect {
    format: Option<&'static Format>,
    markers: Vec<Marker>,
    call_syntax: Option<CallSyntax>,
    /// Whether a reply may start with white space and then reasoning.
    pub(super) reasons: bool,
}

impl Default for Dialect {
    fn default() -> Self {
        Self::detect(None)
    }
}

impl std::fmt::Debug for Dialect {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.name())
    }
}

impl Dialect {
    /// The first family that fits names the dialect. All that fit lend their markers.
    pub fn detect(template_source: Option<&str>) -> Self {
        let source = template_source.unwrap_or_default();
        let fitting = || {
            FORMATS
                .iter()
                .filter(|it| it.markers_for(source).next().is_some())
        };
        let own = fitting().flat_map(|format| format.markers_for(source).flatten());
        Self {
            format: fitting().next().copied(),
            markers: EVERY_FAMILY.iter().chain(own).map(marker).collect(),
            call_syntax: fitting().find_map(|format| format.syntax_for(source)),
            reasons: source.contains(THINK.1),
        }
    }

    /// Adds what llama.cpp found in the template: the texts that open calls, the pair that
    /// encloses reasoning, and any other markup. A family that we know needs none of it.
    pub fn with_markers(
        mut self,
        call_openers: &[String],
        reasoning: Option<(&str, &str)>,
        other_markup: &[String],
    ) -> Self {
        if self.format.is_some_and(|format| !format.has_weak_evidence) {
            return self;
        }
        let openers = call_openers.iter().map(|text| (&**text, Role::Foreign));
        let reasoning = reasoning
            .into_iter()
            .flat_map(|(open, close)| [(open, Role::OpenReasoning), (close, Role::CloseReasoning)]);
        let tags = other_markup.iter().map(|text| (&**text, Role::Silent));
        let tags = tags.filter(|(text, _)| text.starts_with('<') && text.ends_with('>'));
        let is_generic = self.is_generic();
        for (text, role) in (openers.chain(reasoning)).chain(tags.filter(|_| is_generic)) {
            let text = text.trim();
            let is_known = |known: &Marker| text.starts_with(&*known.text);
            if text.len() > 2 && !self.markers.iter().any(is_known) {
                let text = text.to_owned().into();
                self.markers.push(Marker { text, role });
            }
        }
        self
    }

    pub fn name(&self) -> &str {
        self.format.map_or("generic", |format| format.name)
    }

    /// `None` leaves the grammar of calls to llama.cpp.
    pub fn call_syntax(&self) -> Option<CallSyntax> {
        self.call_syntax
    }

    pub(super) fn is_generic(&self) -> bool {
        self.format.is_none()
    }

    pub(super) fn has_bare_calls(&self) -> bool {
        self.format.is_some_and(|format| format.has_bare_calls)
    }

    /// The reader of what a prompt that ends in `tail` has begun.
    pub(super) fn continuation_of(&self, tail: &str) -> Option<Read> {
        let formats = self.format.iter().chain(FORMATS);
        let mut continuations = formats.filter_map(|format| format.continuation);
        continuations.find_map(|(end, read)| tail.ends_with(end).then_some(read))
    }

    pub(super) fn syntax(&self) -> Syntax {
        // A control token is markup whatever the template says.
        static CONTROL_MARKERS: LazyLock<Vec<Marker>> = LazyLock::new(|| {
            let variants = FORMATS.iter().flat_map(|format| format.markers);
            variants
                .flat_map(|(_, markers)| *markers)
                .map(marker)
                .collect()
        });
        static CALL_FORMS: LazyLock<Vec<CallForm>> = LazyLock::new(|| {
            FORMATS
                .iter()
                .flat_map(|format| format.call_forms)
                .copied()
                .collect()
        });
        Syntax {
            markers: self.markers.clone(),
            control_markers: &CONTROL_MARKERS,
            call_forms: &CALL_FORMS,
        }
    }
}

fn marker(&(text, role): &(&'static str, Role)) -> Marker {
    let text = text.into();
    Marker { text, role }
}

/// If the prompt ends by opening a reasoning block, the text that will close it.
pub fn open_reasoning(prompt_tail: &str) -> Option<&'static str> {
    let mut pairs = (FORMATS.iter().filter_map(|format| format.reasoning)).chain([THINK]);
    pairs.find_map(|(open, close)| prompt_tail.trim_end().ends_with(open).then_some(close))
}
