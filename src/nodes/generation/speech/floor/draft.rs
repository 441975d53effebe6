//! The user's turn so far: matches each transcript to the speech that it is of.

use std::collections::VecDeque;
use std::time::Duration;

use super::overlap::Verdict;
use super::repeats::{answered_words, join, spent_words};
use super::segment::{Segment, State};
use crate::nodes::generation::protocol::{Report, Stage, Transcript};
use crate::nodes::generation::speech::words::{extends, same_words, unless_noise, words_of};

/// Beyond this the oldest become one, which bounds the cost of a transcript.
const MAX_SEGMENTS: usize = 16;
const MAX_PAST: usize = 8;
const LATEST_FINAL: Duration = Duration::from_secs(15);
/// A partial that grows this long after more speech began covers that speech.
const PARTIAL_LAG: Duration = Duration::from_millis(300);

/// Is given a segment with its new transcript, and whether no more will come.
pub type Judge<'a> = &'a dyn Fn(&Segment, bool) -> Verdict;

/// When something happens.
#[derive(Clone, Copy)]
pub struct Moment {
    pub now: Duration,
    pub is_agent_speaking: bool,
}

#[derive(Default)]
pub struct Draft {
    /// How long a final is waited for.
    patience: Duration,
    segments: Vec<Segment>,
    /// Those that were answered or passed over, for finals that come late or repeat them.
    past: VecDeque<Segment>,
    text: String,
    last_voice: Duration,
}

impl Draft {
    pub fn new(patience: Duration) -> Self {
        Self {
            patience,
            ..Self::default()
        }
    }

    /// The words that are meant for the agent.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    pub fn silence(&self, now: Duration) -> Duration {
        now - self.last_voice
    }

    pub fn awaits_final(&self, now: Duration) -> bool {
        (self.segments.iter())
            .any(|it| !(it.is_final() || it.is_faint() || it.is_overdue(now, self.patience)))
    }

    /// How long the latest speech has gone on since a transcript said what it is.
    pub fn unexplained(&self) -> Duration {
        self.segments
            .last()
            .map_or(Duration::ZERO, |it| it.unexplained)
    }

    /// `voiced` is `None` for silence.
    pub fn hear_report(&mut self, report: &Report, voiced: Option<Duration>, at: Moment) {
        if let Some(voiced) = voiced {
            let is_open = |it: &Segment| {
                it.state == State::Open && !(report.is_speech_start && it.is_flagged)
            };
            if !self.segments.last().is_some_and(is_open) {
                self.end_last();
                self.open(at);
            }
            if let Some(segment) = self.segments.last_mut() {
                segment.is_flagged |= report.is_speech_start;
                segment.voiced += voiced;
                segment.unexplained += voiced;
                if !at.is_agent_speaking {
                    segment.overhang += voiced;
                }
                (segment.last_voice, segment.ended_over_agent) = (at.now, at.is_agent_speaking);
            }
            self.last_voice = at.now;
        }
        if report.is_speech_end {
            self.end_last();
        }
        self.limit();
    }

    /// Gives the verdict on the transcript's words.
    pub fn hear_words(&mut self, transcript: Transcript, at: Moment, judge: Judge) -> Verdict {
        let is_final = transcript.stage == Stage::Final;
        let text = unless_noise(&transcript.text);
        let id = transcript.utterance_id;
        let is_sent_twice = |it: &Segment| {
            it.is_final()
                && id.is_some()
                && it.id == id
                && !text.is_empty()
                && same_words(&it.text, text)
        };
        if self.segments.iter().chain(&self.past).any(is_sent_twice) {
            return Verdict::Passed;
        }
        let Some(index) = self.place(text, is_final, at) else {
            return Verdict::Passed;
        };
        let is_followed = index + 1 < self.segments.len();
        self.segments[index].is_compound |= is_followed;
        if !is_final
            && !self.segments[index].text.is_empty()
            && extends(&self.segments[index].text, text)
        {
            self.absorb_later_speech(index, at.now);
        }

        let segment = &mut self.segments[index];
        // Words that were all repeats may have been the start of a new sentence.
        let known = if segment.new_words().is_empty() {
            0
        } else {
            segment.spent
        };
        let is_news = !same_words(&segment.text, text);
        if is_news {
            segment.unexplained = Duration::ZERO;
        }
        // The recogniser hears what the detector missed.
        if is_news && segment.voiced.is_zero() {
            (segment.last_voice, self.last_voice) = (at.now, at.now);
        }
        if is_final || !text.is_empty() {
            (segment.text, segment.id) = (text.to_owned(), id);
        }
        if is_final {
            segment.state = State::Final;
        }
        segment.spent = spent_words(segment, self.past.iter())
            .max(known)
            .max(segment.answered);
        segment.verdict = judge(segment, is_final);
        let verdict = segment.verdict;

        // Only the last utterance is ever repeated.
        if is_final && !text.is_empty() && segment.spent == 0 {
            self.past.retain(|it| !it.is_final());
        }
        if is_final {
            let skipped = self.segments[..index]
                .iter_mut()
                .filter(|it| it.text.is_empty());
            skipped.for_each(|it| it.state = State::Final);
        }
        self.retire(|it| it.is_final() && it.verdict != Verdict::Meant);
        self.limit();
        self.rejoin();
        verdict
    }

    /// Gives up on finals that are overdue. A partial that is meant stands in for its final.
    pub fn expire(&mut self, now: Duration, judge: Judge) {
        let patience = self.patience;
        let is_lapsed = |it: &Segment| it.is_overdue(now, patience) && it.verdict != Verdict::Meant;
        if self.segments.iter().any(is_lapsed) {
            for segment in self.segments.iter_mut().filter(|it| is_lapsed(it)) {
                segment.verdict = judge(segment, true);
            }
            self.retire(is_lapsed);
            self.rejoin();
        }
        self.past
            .retain(|it| now < it.last_voice + LATEST_FINAL.max(2 * patience));
    }

    /// Ends the turn, and gives its text.
    pub fn take(&mut self) -> String {
        let whole = (self.segments.len() > 1).then(|| Segment {
            state: State::Final,
            text: self.text.clone(),
            is_compound: true,
            ..Segment::new(self.last_voice, false)
        });
        self.segments.extend(whole);
        self.retire(|_| true);
        std::mem::take(&mut self.text)
    }

    /// The segment that a transcript is of, or `None` if it says nothing new.
    fn place(&mut self, text: &str, is_final: bool, at: Moment) -> Option<usize> {
        // Transcripts come in the order of their speech.
        let first = (self.segments.iter()).rposition(|it| !it.text.is_empty());
        let waiting: Vec<_> = (first.unwrap_or(0)..self.segments.len())
            .filter(|&it| !self.segments[it].is_final())
            .collect();
        let is_revised = |it: &Segment| !it.is_final() && it.is_revised_by(text);
        if let Some(index) = self.segments.iter().rposition(is_revised) {
            return Some(index);
        }
        // Speech that has ended since is likelier to be what a merely similar final is of.
        let has_newer = (waiting.iter())
            .any(|&it| !self.segments[it].is_faint() && self.segments[it].last_voice < at.now);
        let is_late = |it: &Segment| {
            is_revised(it)
                && (waiting.is_empty() || is_final)
                && (!has_newer || words_of(text).starts_with(&words_of(&it.text)))
        };
        if let Some(late) = self.past.iter().rposition(is_late) {
            let is_news = extends(&self.past[late].text, text);
            return (is_final || is_news).then(|| self.recall(late, text))?;
        }
        let fits = |&index: &usize| {
            let segment = &self.segments[index];
            !(segment.is_faint()
                || segment.is_overdue(at.now, self.patience)
                || segment.is_passed_by(text, at.now))
        };
        if let Some(index) = waiting
            .iter()
            .copied()
            .find(fits)
            .or(waiting.last().copied())
        {
            return Some(index);
        }
        let is_unread = |it: &Segment| !it.is_final() && it.text.is_empty() && !it.is_faint();
        if let Some(late) = self.past.iter().rposition(is_unread) {
            return self.recall(late, text);
        }
        let is_outdated = |last: &Segment| {
            !is_final
                && !last.is_overdue(at.now, self.patience)
                && words_of(&last.text).starts_with(&words_of(text))
        };
        if text.is_empty()
            || self
                .segments
                .last()
                .or(self.past.back())
                .is_some_and(is_outdated)
        {
            return None;
        }
        self.open(at);
        Some(self.segments.len() - 1)
    }

    /// Brings back a segment whose transcript has come after all.
    fn recall(&mut self, index: usize, text: &str) -> Option<usize> {
        let mut segment = self.past.remove(index)?;
        if segment.verdict == Verdict::Meant {
            segment.answered = segment.spent.max(answered_words(&segment.text, text));
        }
        segment.state = State::Ended;
        let place = if segment.text.is_empty() {
            self.segments.len()
        } else {
            self.segments.partition_point(|it| it.began < segment.began)
        };
        self.segments.insert(place, segment);
        Some(place)
    }

    /// A recogniser that finds the ends of utterances itself reads on through the detector's pauses.
    fn absorb_later_speech(&mut self, index: usize, now: Duration) {
        let is_covered = |it: &Segment| it.text.is_empty() && now >= it.began + PARTIAL_LAG;
        while self.segments.get(index + 1).is_some_and(is_covered) {
            let next = self.segments.remove(index + 1);
            self.segments[index].absorb(&next);
        }
    }

    fn open(&mut self, at: Moment) {
        self.segments.push(Segment {
            gap: self.silence(at.now),
            ..Segment::new(at.now, at.is_agent_speaking)
        });
    }

    fn end_last(&mut self) {
        if let Some(last) = self
            .segments
            .last_mut()
            .filter(|it| it.state == State::Open)
        {
            last.state = State::Ended;
        }
    }

    fn retire(&mut self, is_over: impl Fn(&Segment) -> bool) {
        self.past
            .extend(self.segments.extract_if(.., |it| is_over(it)));
        self.past.drain(..self.past.len().saturating_sub(MAX_PAST));
    }

    fn limit(&mut self) {
        if self.segments.len() > MAX_SEGMENTS {
            let oldest: Vec<_> = self.segments.drain(..MAX_SEGMENTS / 2).collect();
            let text = join(oldest.iter().filter(|it| it.verdict == Verdict::Meant));
            let merged = (!text.is_empty()).then(|| Segment {
                state: State::Final,
                verdict: Verdict::Meant,
                is_compound: true,
                text,
                ..Segment::default()
            });
            self.segments.splice(..0, merged);
        }
    }

    fn rejoin(&mut self) {
        self.text = join(
            self.segments
                .iter()
                .filter(|it| it.verdict == Verdict::Meant),
        );
    }
}
