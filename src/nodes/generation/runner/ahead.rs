//! Work done before a turn is asked for. None of it is emitted or remembered.

use chat::History;
use engine::{Goal, Hints, JobHandle};
use llama::Sampling;

use super::submitter::Submitter;
use crate::nodes::generation::history::Session;
use crate::nodes::generation::prompt::TurnPrompt;
use crate::nodes::generation::reply::clause_detector;
use crate::nodes::generation::speech::{Listener, Utterance};

/// The turn that a partial would give.
pub struct Guess {
    pub words: Utterance,
    pub prompt: TurnPrompt,
    pub job: JobHandle,
}

/// Dropping it cancels the job.
enum Work {
    History(Option<JobHandle>),
    Guess(Box<Guess>),
}

pub struct WorkAhead {
    /// Whether each guess also scores the end of its words.
    scores: bool,
    /// The listener's revision that was last looked at.
    partial_seen: u64,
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

impl WorkAhead {
    pub fn new(scores: bool) -> Self {
        Self {
            scores,
            partial_seen: 0,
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

    /// The utterance is over, or came to nothing.
    pub fn end_utterance(&mut self) {
        let work = self.work.take();
        *self = Self {
            work: work.filter(|work| matches!(work, Work::History(_))),
            partial_seen: self.partial_seen,
            revision: self.revision,
            turn_starts: std::mem::take(&mut self.turn_starts),
            ..Self::new(self.scores)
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
        self.guess()?.prompt.history.as_ref()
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

    fn has_guessed(&self, session: &Session, words: &Utterance) -> bool {
        self.is_current(session)
            && self
                .guess()
                .is_some_and(|guess| words.is_served_by(&guess.words))
    }

    /// The guess, if it serves these words.
    pub fn take_guess(&mut self, session: &Session, words: &Utterance) -> Option<Guess> {
        let serves = self.has_guessed(session, words);
        match self.work.take_if(|_| serves)? {
            Work::Guess(guess) => Some(*guess),
            Work::History(_) => None,
        }
    }

    /// The same, but the guess stays.
    pub fn guess_for(&self, session: &Session, words: &Utterance) -> Option<&Guess> {
        self.guess().filter(|_| self.has_guessed(session, words))
    }

    /// What a guess that did not serve can still tell the job that takes its place.
    pub fn hints_for(&self, prompt: &TurnPrompt) -> Hints {
        self.guess().map_or_else(Hints::default, |guess| Hints {
            settled: Some(guess.prompt.cells.common_tokens(&prompt.cells)),
            likely_reply: guess.job.take_tokens(),
            ..Hints::default()
        })
    }

    /// Starts on as much of the next turn as is known, unless that is being done.
    pub fn refresh(
        &mut self,
        session: &mut Session,
        listener: &Listener,
        submitter: &mut Submitter,
    ) {
        let is_current = self.is_current(session);
        let seen = std::mem::replace(&mut self.partial_seen, listener.revision());
        if seen == listener.revision() && is_current {
            return;
        }
        let words = listener
            .so_far(session.whole_history())
            .filter(|_| !self.has_live_media);
        if (words.as_ref()).is_some_and(|words| self.has_guessed(session, words)) {
            return;
        }
        // Whatever is wrong with these words is reported if they become final.
        let guess = words.and_then(|words| {
            let (rules, text) = (session.rules().clone(), words.text.as_str().into());
            let prompt =
                submitter
                    .builder()
                    .user_turn(session, text, words.replaces.as_deref(), rules);
            Some((words, prompt.ok()?))
        });
        if guess.is_none() && is_current && self.guess().is_none() {
            return;
        }
        let replaces = guess
            .as_ref()
            .and_then(|(words, _)| words.replaces.as_deref());
        let mut opening = None;
        if !is_current || self.turn_starts.is_empty() || replaces.is_some() {
            let mut prompts = submitter.builder().prompts_before_words(session, replaces);
            self.turn_starts = prompts.iter().map(|it| it.len()).collect();
            opening = prompts.pop();
        }
        // The old job is cancelled after the new one is queued, so an encode for both goes on.
        let work = match guess {
            Some((words, prompt)) => self.start_guess(words, prompt, session, submitter),
            // What follows a call depends on its result.
            None if !session.whole_history().pending_calls().is_empty() => Work::History(None),
            None => Work::History(opening.and_then(|prompt| {
                let hints = Hints {
                    turn_starts: self.turn_starts.clone(),
                    ..Hints::default()
                };
                let request = submitter.request(session, prompt, Goal::Prefill, hints);
                submitter.submit(request, None).ok()
            })),
        };
        (self.work, self.revision) = (Some(work), Some(session.revision()));
    }

    fn start_guess(
        &self,
        words: Utterance,
        prompt: TurnPrompt,
        session: &Session,
        submitter: &mut Submitter,
    ) -> Work {
        let model = submitter.builder().model();
        let end = submitter.builder().words_end(&prompt, &words.text);
        let scoring = (end.as_ref())
            .filter(|_| self.scores)
            .map(|end| end.scoring(&model.vocab));
        let hints = Hints {
            turn_starts: self.turn_starts.clone(),
            words_end: end.filter(|end| end.is_punctuated).map(|end| end.length),
            has_first_clause: Some(clause_detector(model, &prompt)),
            ..self.hints_for(&prompt)
        };
        let request = submitter.generation(session, &prompt, hints, self.seed);
        let job = request.and_then(|request| submitter.submit(request.with_scoring(scoring), None));
        job.map_or(Work::History(None), |job| {
            Work::Guess(Box::new(Guess { words, prompt, job }))
        })
    }
}
