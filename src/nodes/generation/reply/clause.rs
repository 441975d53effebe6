//! Tells when a drafted reply holds enough for speech to start.

use std::sync::Arc;

use chat::{Event, SentenceChunker};
use engine::ClauseDetector;
use llama::Model;

use crate::nodes::generation::prompt::TurnPrompt;

/// Is given each token, and says whether there is a first clause or a whole call by now.
pub fn clause_detector(model: &Arc<Model>, prompt: &TurnPrompt) -> ClauseDetector {
    let model = model.clone();
    let mut parser = prompt.parser();
    let mut chunker = SentenceChunker::default();
    Box::new(move |token| {
        let piece = model.vocab.piece(token).unwrap_or_default();
        let events = parser.push(&piece, model.vocab.is_control(token));
        events.into_iter().any(|event| match event {
            Event::Text(text) | Event::Say(text) => !chunker.push(&text).is_empty(),
            Event::Reasoning(_) => false,
            Event::Call { .. } | Event::UndeclaredCall { .. } | Event::Stopped => true,
        })
    })
}
