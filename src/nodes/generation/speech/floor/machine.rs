//! The rules of taking turns.

use std::time::Duration;

use super::agent::Agent;
use super::draft::{Draft, Moment};
use super::overlap::{Verdict, as_back_channel, as_echo, milder};
use super::segment::Segment;
use crate::nodes::NodeError;
use crate::nodes::generation::params::{Interruptions, TurnTaking};
use crate::nodes::generation::protocol::{Report, Transcript};
use crate::nodes::generation::speech::ending::{joined, share_of_wait};
use crate::nodes::generation::speech::words::{without_sounds, words_of};

/// Longer than a cough or a back-channel.
const SPEECH_THAT_GOES_ON: Duration = Duration::from_millis(1200);
/// After an interruption, the time for the coordinator's barge-in and for `heard` to arrive.
const SETTLING: Duration = Duration::from_millis(100);
/// A barge-in that no sound follows within this time was the application's own wish.
const BARGE_IN_SPAN: Duration = Duration::from_secs(2);
/// An hour of speech.
const MAX_TURN_BYTES: usize = 64 << 10;

#[derive(Debug, PartialEq)]
pub enum Action {
    Greet(String),
    Interrupt,
    Answer(UserTurn),
    /// What stopped the agent had no words. This much of its text was not heard.
    Resume(String),
    Idle,
}

#[derive(Debug, PartialEq)]
pub struct UserTurn {
    pub text: String,
    pub probability: f32,
    pub silence: Duration,
}

/// Gives the probability that these words end the turn, or `None` to be asked again.
pub type Oracle<'a> = &'a mut dyn FnMut(&str) -> Option<f32>;

/// The agent was stopped, and the user has not taken the turn yet.
struct Pause {
    since: Duration,
    has_sound: bool,
    heard: Option<String>,
}

pub struct Floor {
    params: TurnTaking,
    now: Duration,
    is_in_speech: bool,
    draft: Draft,
    agent: Agent,
    pause: Option<Pause>,
    /// Sound alone has stopped this reply in vain once. An echo would do so again and again.
    needs_words: bool,
    scored: Option<(String, f32)>,
    /// Another detector's, on the present silence.
    opinion: Option<f32>,
    /// `None` once `idle` was emitted.
    quiet_since: Option<Duration>,
}

impl Floor {
    pub fn new(params: TurnTaking, speech_rate: u32) -> Self {
        Self {
            now: Duration::ZERO,
            is_in_speech: false,
            draft: Draft::new(milliseconds(params.max_silence_ms)),
            agent: Agent::new(speech_rate),
            pause: None,
            needs_words: false,
            scored: None,
            opinion: None,
            quiet_since: Some(Duration::ZERO),
            params,
        }
    }

    pub fn now(&self) -> Duration {
        self.now
    }

    /// What the user's turn would be if it ended now.
    pub fn words(&self) -> &str {
        self.draft.text()
    }

    /// Whether there is speech that has been neither answered nor passed over.
    pub fn has_speech(&self) -> bool {
        !self.draft.is_empty()
    }

    /// Whether the agent may begin a turn of its own.
    pub fn is_free(&self) -> bool {
        self.words().is_empty()
            && !self.draft.awaits_final(self.now)
            && !self.pause.as_ref().is_some_and(|pause| pause.has_sound)
    }

    pub fn hear_report(
        &mut self,
        report: &Report,
        lasted: Duration,
        oracle: Oracle,
    ) -> Option<Action> {
        self.is_in_speech = (self.is_in_speech || report.is_speech_start) && !report.is_speech_end;
        let is_voiced = report.is_speech_start || report.has_speech.unwrap_or(self.is_in_speech);
        self.now += lasted;
        let at = self.moment();
        self.agent.advance(lasted);
        self.draft
            .hear_report(report, is_voiced.then_some(lasted), at);
        let (mode, agent) = (self.params.interruptions, &self.agent);
        self.draft
            .expire(self.now, &|it, is_last| judge(it, is_last, mode, agent));

        if is_voiced || at.is_agent_speaking || !self.is_free() {
            self.quiet_since = Some(self.now);
        }
        if let Some(greeting) = self
            .params
            .greeting
            .take()
            .filter(|it| !it.trim().is_empty())
        {
            return Some(Action::Greet(greeting));
        }
        if is_voiced {
            self.opinion = None;
            self.note_sound();
            let goes_on = self.draft.unexplained() >= SPEECH_THAT_GOES_ON;
            let is_enough = !self.needs_words && (goes_on || mode == Interruptions::Any);
            return is_enough.then(|| self.interrupt())?;
        }
        if self
            .pause
            .as_ref()
            .is_some_and(|pause| self.now < pause.since + SETTLING)
        {
            None
        } else if self.words().is_empty() {
            self.resume().or_else(|| self.idle())
        } else {
            self.end_turn(oracle)
        }
    }

    pub fn hear_words(&mut self, transcript: Transcript) -> Result<Option<Action>, NodeError> {
        let bytes = self.words().len() + transcript.text.len();
        if bytes > MAX_TURN_BYTES {
            return Err(NodeError::too_large("user's turn", bytes, MAX_TURN_BYTES));
        }
        let (at, mode, agent) = (self.moment(), self.params.interruptions, &self.agent);
        let verdict = (self.draft).hear_words(transcript, at, &|it, is_last| {
            judge(it, is_last, mode, agent)
        });
        self.note_sound();
        Ok((verdict == Verdict::Meant)
            .then(|| self.interrupt())
            .flatten())
    }

    pub fn hear_opinion(&mut self, probability: f32) {
        self.opinion = Some(probability);
    }

    pub fn set_playing(&mut self, is_playing: bool) {
        self.agent.set_playing(is_playing);
    }

    /// The text that a call sent to be spoken, and whether more of that reply will come.
    pub fn emitted(&mut self, text: &str, is_generating: bool) {
        self.agent.emitted(text, is_generating);
        if is_generating || !text.is_empty() {
            (self.pause, self.quiet_since) = (None, Some(self.now));
        }
    }

    /// Whether the agent was stopped, and the user has not taken the turn yet.
    pub fn is_paused(&self) -> bool {
        self.pause.is_some()
    }

    /// The application has stopped the agent, after these words if it says so.
    pub fn barge_in(&mut self, heard: Option<String>) {
        self.agent.stop();
        let pause = self.pause.get_or_insert(Pause {
            since: self.now,
            has_sound: !self.draft.is_empty(),
            heard: None,
        });
        pause.heard = heard.or(pause.heard.take());
    }

    /// A reply that was stopped resumes, unless words follow.
    pub fn note_sound(&mut self) {
        self.pause
            .iter_mut()
            .for_each(|pause| pause.has_sound = true);
    }

    /// The agent's reply is void, and is not to be resumed.
    pub fn drop_reply(&mut self) {
        self.agent.stop();
        self.agent.forget();
        self.pause = None;
    }

    /// The conversation is another one.
    pub fn restart(&mut self) {
        self.drop_reply();
        self.draft = Draft::new(milliseconds(self.params.max_silence_ms));
        (self.scored, self.opinion, self.quiet_since) = (None, None, Some(self.now));
    }

    fn moment(&self) -> Moment {
        Moment {
            now: self.now,
            is_agent_speaking: self.agent.is_speaking(),
        }
    }

    fn interrupt(&mut self) -> Option<Action> {
        if !self.agent.is_speaking() || self.params.interruptions == Interruptions::None {
            return None;
        }
        self.barge_in(None);
        Some(Action::Interrupt)
    }

    fn end_turn(&mut self, oracle: Oracle) -> Option<Action> {
        let (least, most) = (self.params.min_silence_ms, self.params.max_silence_ms);
        let silence = self.draft.silence(self.now);
        if silence < milliseconds(least) || self.draft.awaits_final(self.now) {
            return None;
        }
        if self.agent.is_speaking() {
            return self.interrupt();
        }
        let own = match &self.scored {
            Some((words, probability)) if words == self.words() => *probability,
            _ => oracle(self.words())?,
        };
        self.scored = Some((self.words().to_owned(), own));
        let probability = self.opinion.map_or(own, |opinion| joined(own, opinion));
        if silence
            < milliseconds(least + ((most - least) as f32 * share_of_wait(probability)) as u32)
        {
            return None;
        }
        (self.pause, self.scored, self.opinion) = (None, None, None);
        self.needs_words = false;
        Some(Action::Answer(UserTurn {
            text: self.draft.take(),
            probability,
            silence,
        }))
    }

    fn resume(&mut self) -> Option<Action> {
        let now = self.now;
        self.pause
            .take_if(|pause| !pause.has_sound && now >= pause.since + BARGE_IN_SPAN);
        let is_over = !self.draft.awaits_final(now)
            && self.draft.silence(now) >= milliseconds(self.params.min_silence_ms);
        let pause = self.pause.take_if(|pause| pause.has_sound && is_over)?;
        self.needs_words = true;
        Some(Action::Resume(
            self.agent.unplayed(pause.heard.as_deref()).to_owned(),
        ))
    }

    fn idle(&mut self) -> Option<Action> {
        let limit = milliseconds(self.params.idle_ms?);
        self.quiet_since
            .take_if(|since| self.now >= *since + limit)
            .map(|_| Action::Idle)
    }
}

fn judge(segment: &Segment, is_last: bool, mode: Interruptions, agent: &Agent) -> Verdict {
    let words = words_of(&without_sounds(segment.new_words()));
    if words.is_empty() {
        return Verdict::Passed;
    }
    if !segment.is_overlap() {
        return Verdict::Meant;
    }
    // A "yes" that starts on the last word of a question answers it.
    let is_answer = !segment.ended_over_agent && agent.said().trim_end().ends_with(['?', '？']);
    let mut verdict = as_echo(&words, &words_of(agent.said()));
    if !is_answer && mode != Interruptions::Any {
        verdict = milder(verdict, as_back_channel(&words));
    }
    if is_last && verdict == Verdict::Undecided {
        Verdict::Meant
    } else {
        verdict
    }
}

fn milliseconds(count: u32) -> Duration {
    Duration::from_millis(count.into())
}
