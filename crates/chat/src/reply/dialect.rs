//! The markers to look for in one model's replies, and the grammar of its calls.

use std::sync::{Arc, LazyLock};

use grammar::{CallSyntax, Layout};

use super::bent::Unopened;
use super::learned::AFTER_MARKER;
use super::reader::{CALL_CLOSE, CALL_OPEN, CallForm, Marker, Read, Role, Syntax};
use super::shape::CallShape;
use crate::formats::{CALLS, FORMATS, Format, Markers, tool_call_layout};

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
    /// For a family whose own code does not read its template's calls.
    shape: Option<Arc<CallShape>>,
    own_layout: Option<Arc<Layout>>,
    /// Whether the model is told of `own_layout`, rather than of `<tool_call>`.
    prefers_own_layout: bool,
    lead: String,
    indents: bool,
    reasoning: Vec<(String, String)>,
    /// Whether a reply may start with white space and then markup.
    pub(super) may_open_with_markup: bool,
    /// Whether a call may lack its opening marker.
    pub(super) forgives: bool,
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
    /// By the source alone; [`crate::ChatTemplate::dialect`] has also tried the template out.
    /// The first family that fits names the dialect, and all that fit lend their markers.
    pub fn detect(template_source: Option<&str>) -> Self {
        let source = template_source.unwrap_or_default();
        let fitting = || {
            FORMATS
                .iter()
                .filter(|it| it.markers_for(source).next().is_some())
        };
        let own = fitting().flat_map(|format| format.markers_for(source).flatten());
        let reasoning = fitting()
            .filter_map(|format| format.reasoning)
            .chain([THINK]);
        Self {
            format: fitting().next().copied(),
            markers: EVERY_FAMILY.iter().chain(own).map(marker).collect(),
            shape: None,
            own_layout: fitting().find_map(|it| it.layout_for(source)).map(Arc::new),
            prefers_own_layout: true,
            lead: String::new(),
            indents: false,
            reasoning: reasoning.map(|(a, b)| (a.into(), b.into())).collect(),
            may_open_with_markup: source.contains(THINK.1),
            forgives: true,
        }
    }

    /// Adds the texts that open calls for a [`crate::CallReader`], the pair that encloses
    /// reasoning, and any other markup. A family that we know needs none of it.
    pub fn with_markers(
        mut self,
        call_openers: &[String],
        reasoning: Option<(&str, &str)>,
        other_markup: &[String],
    ) -> Self {
        if self.format.is_some_and(|format| !format.has_weak_evidence) {
            return self;
        }
        call_openers
            .iter()
            .for_each(|text| self.add(text, Role::Foreign));
        let is_tag = |text: &&String| text.starts_with('<') && text.ends_with('>');
        let tags = other_markup
            .iter()
            .filter(is_tag)
            .filter(|_| self.is_generic());
        let tags: Vec<_> = tags.cloned().collect();
        let reasoning = reasoning.map(|(open, close)| (open.trim().into(), close.trim().into()));
        self.with_markup(Vec::from_iter(reasoning), &tags)
    }

    /// For a reply that is asked to be JSON, or that no template frames.
    pub fn strict(mut self) -> Self {
        self.forgives = false;
        self
    }

    pub(crate) fn with_markup(
        mut self,
        reasoning: Vec<(String, String)>,
        silent: &[String],
    ) -> Self {
        for pair in reasoning {
            if !self.reasoning.contains(&pair) {
                self.add(&pair.0, Role::OpenReasoning);
                self.add(&pair.1, Role::CloseReasoning);
                self.reasoning.push(pair);
                self.may_open_with_markup = true;
            }
        }
        silent.iter().for_each(|text| self.add(text, Role::Silent));
        self
    }

    /// Longer markers come first, so that none hides another.
    fn add(&mut self, text: &str, role: Role) {
        let text = text.trim();
        if text.len() > 2 && !self.markers.iter().any(|known| known.text == text) {
            let at = self
                .markers
                .iter()
                .position(|known| text.starts_with(&*known.text));
            let text = text.to_owned().into();
            self.markers
                .insert(at.unwrap_or(self.markers.len()), Marker { text, role });
        }
    }

    pub(crate) fn with_shape(mut self, shape: CallShape) -> Self {
        self.format.take_if(|format| format.has_weak_evidence);
        if let Some(marker) = &shape.marker {
            self.markers.retain(|known| known.text != *marker);
            self.add(marker, Role::Block(AFTER_MARKER));
        }
        shape.tags().for_each(|tag| self.add(tag, Role::Silent));
        self.may_open_with_markup = true;
        self.shape = Some(shape.into());
        self
    }

    pub(crate) fn with_layout(mut self, layout: Option<Layout>) -> Self {
        self.own_layout = layout.map(Arc::new);
        self
    }

    pub(crate) fn with_indents(mut self, indents: bool) -> Self {
        self.indents = indents;
        self
    }

    /// Takes patterns for the markup that may come before the calls.
    pub(crate) fn with_leads(mut self, leads: &[String], lists_tools: bool) -> Self {
        self.prefers_own_layout = lists_tools;
        if lists_tools && !leads.is_empty() {
            self.lead = format!("(?:{})?", leads.join("|"));
        }
        self
    }

    pub fn name(&self) -> &str {
        self.format.map_or("generic", |format| format.name)
    }

    /// `<tool_call>` is understood with every template.
    pub fn call_syntax(&self) -> CallSyntax {
        let mut layouts = vec![tool_call_layout()];
        if let Some(own) = self.own_layout().filter(|own| **own != layouts[0]) {
            layouts.insert(usize::from(!self.prefers_own_layout), own.clone());
        }
        CallSyntax {
            layouts,
            lead: self.lead.clone(),
            indents: self.indents,
            reasoning: self.reasoning.clone(),
        }
    }

    /// If the prompt ends by opening a reasoning block, the text that will close it.
    pub fn open_reasoning(&self, prompt_tail: &str) -> Option<&str> {
        let mut pairs = self.reasoning.iter();
        let own = pairs.find(|(open, _)| prompt_tail.trim_end().ends_with(open));
        own.map(|(_, close)| close.as_str())
            .or(open_reasoning(prompt_tail))
    }

    /// The texts of all its markers.
    pub fn markup(&self) -> impl Iterator<Item = &str> {
        self.markers.iter().map(|marker| &*marker.text)
    }

    pub(crate) fn own_layout(&self) -> Option<&Layout> {
        self.own_layout.as_deref()
    }

    pub(crate) fn reasoning(&self) -> &[(String, String)] {
        &self.reasoning
    }

    pub(super) fn is_generic(&self) -> bool {
        self.format.is_none()
    }

    pub(super) fn has_bare_calls(&self) -> bool {
        self.format.is_some_and(|format| format.has_bare_calls)
    }

    pub(super) fn unopened_calls(&self) -> &'static [Unopened] {
        self.format.map_or(&[], |format| format.unopened_calls)
    }

    /// The reader of what a prompt that ends in `tail` has begun.
    pub(super) fn continuation_of(&self, tail: &str) -> Option<Read> {
        // Only a tag is sure to mean the same in another family's prompt.
        let others = FORMATS.iter().filter(|_| tail.contains("<|"));
        let formats = self.format.iter().chain(others);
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
            shape: self.shape.clone(),
        }
    }
}

fn marker(&(text, role): &(&'static str, Role)) -> Marker {
    let text = text.into();
    Marker { text, role }
}

/// If the prompt ends by opening a known family's reasoning block, the text that will close it.
pub fn open_reasoning(prompt_tail: &str) -> Option<&'static str> {
    let mut pairs = (FORMATS.iter().filter_map(|format| format.reasoning)).chain([THINK]);
    pairs.find_map(|(open, close)| prompt_tail.trim_end().ends_with(open).then_some(close))
}
