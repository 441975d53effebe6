//! Work done before a turn is asked for. None of it is emitted or remembered.

use std::time::{Duration, Instant};

use chat::History;
use engine::{Cell, Goal, Hints, JobHandle};
use llama::Sampling;

use super::attachments::Attachments;
use super::clause;
use super::plan::Plan;
use super::planner::Planner;
use super::session::{Session, Words};
use super::submitter::Submitter;
use super::transcript::Utterance;
use super::words::{same_words, without_ending};

/// Words that no final has followed for this long were noise, and are not started on again.
const PARTIAL_LIFETIME: Duration = Duration::from_secs(10);
/// A quarter of an hour of speech. It bounds the cost of one partial.
const MAX_PARTIAL_BYTES: usize = 16 << 10;

/// What the user has said so far.
pub struct Partial {
    pub utterance: Utterance,
    /// Whether a recogniser's frame brought it.
    pub is_spoken: bool,
    pub matches_by_words: bool,
}

/// The turn that a partial would give.
pub struct Guess {
    pub words: Words,
    pub plan: Plan,
    pub job: JobHandle,
}

/// Dropping it cancels the job.
enum Work {
    History(Option<JobHandle>),
    Guess(Box<Guess>),
}

pub struct Prefetch {
    partial: Option<(Partial, Instant)>,
    has_new_partial: bool,
    work: Option<Work>,
    /// The session's revision that the work is good for, unless media has come since.
    revision: Option<u64>,
    /// Where the user's words will start, at that revision.
    turn_starts: Vec<usize>,
    /// A video or audio frame came in the middle of the utterance, so more will outdate each guess.
    has_live_media: bool,
    /// All guesses of a turn share it, so that like words get like replies.
    seed: u64,
}

impl Prefetch {
    pub fn new() -> Self {
        Self {
            partial: None,
            has_new_partial: false,
            work: None,
            revision: None,
            turn_starts: Vec::new(),
            has_live_media: false,
            seed: Sampling::random_seed(),
        }
    }

    pub fn seed(&self) -> u64 {
        self.seed
    }

    pub fn set_partial(&mut self, partial: Partial) {
        let text = &partial.utterance.text;
        if !text.trim().is_empty() && text.len() <= MAX_PARTIAL_BYTES {
            self.partial = Some((partial, Instant::now()));
            self.has_new_partial = true;
        }
    }

    /// The utterance is over, or came to nothing.
    pub fn end_utterance(&mut self) {
        let work = self.work.take();
        *self = Self {
            work: work.filter(|work| matches!(work, Work::History(_))),
            revision: self.revision,
            turn_starts: std::mem::take(&mut self.turn_starts),
            ..Self::new()
        };
    }

    pub fn media_arrived(&mut self, is_stream: bool) {
        if self.guess().is_some() {
            self.has_live_media |= is_stream;
            self.revision = None;
        }
    }

    /// Cancels the work, which [`Self::refresh`] then starts again.
    pub fn stop(&mut self) {
        self.work = None;
    }

    /// Cancels the work, and starts none until the session changes or a partial comes.
    pub fn suspend(&mut self, session: &Session) {
        (self.work, self.revision) = (Some(Work::History(None)), Some(session.revision()));
        self.turn_starts.clear();
    }

    pub fn is_running(&self) -> bool {
        match &self.work {
            Some(Work::History(Some(job))) => !job.is_idle(),
            Some(Work::Guess(guess)) => !guess.job.is_idle(),
            _ => false,
        }
    }

    pub fn guessed_history(&self) -> Option<&History> {
        self.guess()?.plan.history.as_ref()
    }

    fn guess(&self) -> Option<&Guess> {
        match &self.work {
            Some(Work::Guess(guess)) => Some(guess),
            _ => None,
        }
    }

    fn is_current(&self, session: &Session) -> bool {
        self.work.is_some() && self.revision == Some(session.revision())
    }

    fn has_guessed(&self, session: &Session, words: &Words, by_words: bool) -> bool {
        let is_match = |guessed: &Words| {
            guessed.continues == words.continues
                && (guessed.text == words.text
                    || by_words && same_words(&guessed.text, &words.text))
        };
        self.is_current(session) && self.guess().is_some_and(|guess| is_match(&guess.words))
    }

    /// The guess, if it serves these words.
    pub fn take_guess(
        &mut self,
        session: &Session,
        words: &Words,
        by_words: bool,
    ) -> Option<Guess> {
        let serves = self.has_guessed(session, words, by_words);
        match self.work.take_if(|_| serves)? {
            Work::Guess(guess) => Some(*guess),
            Work::History(_) => None,
        }
    }

    /// What a guess that did not serve can still tell the job that takes its place.
    pub fn hints_for(&self, plan: &Plan) -> Hints {
        self.guess().map_or_else(Hints::default, |guess| Hints {
            settled: Some(guess.plan.prompt.common_tokens(&plan.prompt)),
            likely_reply: guess.job.take_tokens(),
            ..Hints::default()
        })
    }

    /// Starts on as much of the next turn as is known, unless that is being done.
    pub fn refresh(
        &mut self,
        session: &Session,
        planner: &Planner,
        submitter: &mut Submitter,
        attachments: &mut Attachments,
    ) {
        let is_current = self.is_current(session);
        if !std::mem::take(&mut self.has_new_partial) && is_current {
            return;
        }
        self.partial
            .take_if(|(_, came)| came.elapsed() > PARTIAL_LIFETIME);
        let partial = self.partial.as_ref().filter(|_| !self.has_live_media);
        let words = partial.map(|(partial, _)| {
            if partial.is_spoken {
                session.words_of(&partial.utterance)
            } else {
                Words {
                    text: partial.utterance.text.clone(),
                    continues: false,
                }
            }
        });
        let by_words = partial.is_some_and(|(partial, _)| partial.matches_by_words);
        if (words.as_ref()).is_some_and(|words| self.has_guessed(session, words, by_words)) {
            return;
        }
        // Whatever is wrong with these words is reported if they become final.
        let guess = words.and_then(|words| {
            let rules = session.rules().clone();
            let content = words.text.as_str().into();
            let plan = planner.user_turn(session, attachments, content, words.continues, rules);
            Some((words, plan.ok()?))
        });
        if guess.is_none() && is_current && self.guess().is_none() {
            return;
        }
        let continues = guess.as_ref().is_some_and(|(words, _)| words.continues);
        let mut openings = None;
        if !is_current || self.turn_starts.is_empty() || continues {
            let mut prompts = planner.prompts_before_words(session, attachments, continues);
            self.turn_starts = prompts.iter().map(|it| it.len()).collect();
            openings = prompts.pop();
        }
        // The old job is cancelled after the new one is queued, so an encode for both goes on.
        let work = match guess {
            Some((words, plan)) => {
                let hints = Hints {
                    turn_starts: self.turn_starts.clone(),
                    words_end: words_end(planner, &plan, &words.text),
                    has_first_clause: Some(clause::detector(planner.model(), &plan)),
                    ..self.hints_for(&plan)
                };
                let job = submitter.generate(session, planner, &plan, hints, self.seed, None);
                job.map_or(Work::History(None), |job| {
                    Work::Guess(Box::new(Guess { words, plan, job }))
                })
            }
            // What follows a call depends on its result.
            None if !session.conversation().history.pending_calls().is_empty() => {
                Work::History(None)
            }
            None => Work::History(openings.and_then(|prompt| {
                let hints = Hints {
                    turn_starts: self.turn_starts.clone(),
                    ..Hints::default()
                };
                (submitter.prefill(session, planner, prompt, Goal::Prefill, hints, None)).ok()
            })),
        };
        (self.work, self.revision) = (Some(work), Some(session.revision()));
    }
}

/// The prompt's length up to the last word, if punctuation follows that.
fn words_end(planner: &Planner, plan: &Plan, words: &str) -> Option<usize> {
    let ending = words.len() - without_ending(words).len();
    let tail = plan.text.len() - plan.text.rfind(words).filter(|_| ending > 0)? - words.len();
    let mut bytes = 0;
    let reaches_word = |cell: &Cell| {
        let is_past = bytes >= tail + ending;
        bytes += planner
            .model()
            .vocab
            .piece(cell.token().unwrap_or_default())
            .map_or(0, |piece| piece.len());
        is_past
    };
    Some(plan.prompt.cells().iter().rposition(reaches_word)? + 1)
}
