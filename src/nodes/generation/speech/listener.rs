//! Follows the user's utterance from its first partial to the turn that answers it.

use std::time::{Duration, Instant};

use chat::History;
use serde_json::Value;

use super::pieces::Pieces;
use super::utterance::Utterance;
use super::words::{extends, join_words, revises, same_words, unless_noise};
use crate::nodes::NodeError;
use crate::nodes::generation::params::PartialMatch;
use crate::nodes::generation::protocol::{Stage, Transcript};

/// Words that no final has followed for this long were noise, and are not started on again.
const PARTIAL_LIFETIME: Duration = Duration::from_secs(10);
/// A quarter of an hour of speech. It bounds the cost of one partial.
const MAX_PARTIAL_BYTES: usize = 16 << 10;

/// What a transcript amounts to.
pub enum Heard {
    /// A partial, or a final that came twice.
    NoTurn,
    /// A final with no words.
    Silence,
    Turn(Utterance),
}

/// A recogniser's text, under its `utterance_id`.
#[derive(Clone)]
struct Recognised {
    text: String,
    id: Option<Value>,
}

struct Partial {
    words: Recognised,
    /// False for the `partial` command's.
    is_spoken: bool,
    came: Instant,
}

/// A user message that a recogniser sent.
struct SpokenTurn {
    /// The final that ended it, and the whole message.
    last_final: Recognised,
    text: String,
    was_interrupted: bool,
}

pub struct Listener {
    matching: PartialMatch,
    pieces: Pieces,
    partial: Option<Partial>,
    partial_count: u64,
    /// The final that is being answered.
    answering: Option<SpokenTurn>,
    /// The last turn of the history, if it was spoken.
    answered: Option<SpokenTurn>,
    /// The last final that was answered, whatever came after it.
    last_final: Option<Recognised>,
}

impl Listener {
    pub fn new(matching: PartialMatch) -> Self {
        Self {
            matching,
            pieces: Pieces::default(),
            partial: None,
            partial_count: 0,
            answering: None,
            answered: None,
            last_final: None,
        }
    }

    /// Gives a transcript of only the new words all those of its utterance.
    pub fn complete(&mut self, mut transcript: Transcript) -> Result<Transcript, NodeError> {
        if std::mem::take(&mut transcript.is_piece) {
            transcript.text = self.pieces.add(&transcript.text)?.to_owned();
        }
        if transcript.stage == Stage::Final {
            self.pieces.clear();
        }
        Ok(transcript)
    }

    pub fn hear(&mut self, transcript: Transcript, history: &History) -> Result<Heard, NodeError> {
        let transcript = self.complete(transcript)?;
        let words = Recognised {
            text: unless_noise(&transcript.text).to_owned(),
            id: transcript.utterance_id,
        };
        let is_repeat = self.last_final.as_ref().is_some_and(|last| {
            last.id.is_some() && last.id == words.id && same_words(&last.text, &words.text)
        });
        Ok(match transcript.stage {
            _ if is_repeat => Heard::NoTurn,
            Stage::Partial => {
                self.set_partial(words, true);
                Heard::NoTurn
            }
            Stage::Final if words.text.is_empty() => Heard::Silence,
            Stage::Final => {
                let utterance = self.spoken(&words, history);
                self.answering = Some(SpokenTurn {
                    last_final: words,
                    text: utterance.text.clone(),
                    was_interrupted: false,
                });
                Heard::Turn(utterance)
            }
        })
    }

    /// The application's text so far.
    pub fn hear_partial(&mut self, text: String) {
        self.set_partial(Recognised { text, id: None }, false);
    }

    /// A recogniser's text so far.
    pub fn hear_spoken_partial(&mut self, text: String) {
        self.set_partial(Recognised { text, id: None }, true);
    }

    /// A turn's text that no recogniser sent.
    pub fn typed(&self, text: String) -> Utterance {
        Utterance {
            text,
            replaces: None,
            matches_by_words: self.matching.is_by_words(false),
        }
    }

    /// What the turn would be if the user stopped now.
    pub fn so_far(&self, history: &History) -> Option<Utterance> {
        let partial = (self.partial.as_ref()).filter(|it| it.came.elapsed() <= PARTIAL_LIFETIME)?;
        Some(if partial.is_spoken {
            self.spoken(&partial.words, history)
        } else {
            self.typed(partial.words.text.clone())
        })
    }

    /// What a final with this text would amount to.
    pub fn if_final(&self, text: &str, history: &History) -> Utterance {
        let text = text.trim().to_owned();
        self.spoken(&Recognised { text, id: None }, history)
    }

    /// Whether the user spoke last, and was interrupted before any of the reply was heard.
    pub fn is_unanswered(&self, history: &History) -> bool {
        (history.messages().last()).is_some_and(|last| last.role == "user")
            && self
                .answered
                .as_ref()
                .is_some_and(|turn| turn.was_interrupted)
    }

    /// Changes with each partial.
    pub fn revision(&self) -> u64 {
        self.partial_count
    }

    /// The utterance is over, or came to nothing.
    pub fn end_utterance(&mut self) {
        self.partial = None;
    }

    /// A reply went into the history. `is_new_turn` if it answered a user's message that came with it.
    pub fn replied(&mut self, is_new_turn: bool, was_interrupted: bool) {
        if is_new_turn {
            self.answered = self.answering.take();
            if let Some(turn) = &self.answered {
                self.last_final = Some(turn.last_final.clone());
            }
        }
        if let Some(turn) = &mut self.answered {
            turn.was_interrupted = was_interrupted;
        }
    }

    /// The turn is over, whether or not it went into the history.
    pub fn turn_closed(&mut self) {
        self.answering = None;
    }

    /// So many of the history's last turns are gone.
    pub fn rolled_back(&mut self, turns: usize) {
        self.last_final = None;
        self.answered.take_if(|_| turns > 0);
    }

    /// The history's last turn is no longer the one that was spoken.
    pub fn appended(&mut self) {
        self.answered = None;
    }

    /// The history is another one.
    pub fn restart(&mut self) {
        self.pieces.clear();
        (self.partial, self.answered, self.last_final) = (None, None, None);
    }

    fn set_partial(&mut self, words: Recognised, is_spoken: bool) {
        if !words.text.trim().is_empty() && words.text.len() <= MAX_PARTIAL_BYTES {
            self.partial = Some(Partial {
                words,
                is_spoken,
                came: Instant::now(),
            });
            self.partial_count += 1;
        }
    }

    /// If the user resumes before hearing a reply, both transcripts become one message.
    fn spoken(&self, words: &Recognised, history: &History) -> Utterance {
        let start = (self.answered.as_ref()).filter(|_| self.is_unanswered(history));
        let says_it_all = |start: &SpokenTurn| match (&start.last_final.id, &words.id) {
            (Some(a), Some(b)) => a == b && revises(&start.text, &words.text),
            _ => extends(&start.text, &words.text),
        };
        let mut text =
            (start.filter(|start| !says_it_all(start))).map_or(String::new(), |it| it.text.clone());
        join_words(&mut text, &words.text);
        Utterance {
            text,
            replaces: start.map(|start| start.text.clone()),
            matches_by_words: self.matching.is_by_words(true),
        }
    }
}
