//! Seeded callers who hold conversations in real time, and what they make of the replies.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use fastrand::Rng;
use test_support::figures::{ms, quantile};

use crate::bench::at_once;
use crate::process::wait_until_idle;
use crate::row::Point;
use crate::side::{Conversation, Side, Turn};
use crate::texts;

/// At the plugin's default `speech_rate`, for callers and agent alike.
const WORD_TIME: Duration = Duration::from_millis(60_000 / 170);
const WORDS_PER_PARTIAL: usize = 2;
/// From the last word to the final text, and from the end of a reply to the next words.
const PAUSE: Duration = Duration::from_millis(500);
/// Callers join over about the length of an exchange.
const RAMP: Duration = Duration::from_secs(15);
/// Few callers take more turns each than many, and should not have longer histories for that.
const EXCHANGES_PER_CALL: usize = 4;
const SHORTEST_RUN: Duration = Duration::from_secs(60);
/// The host's coordinator starts to speak at this length, or at a pause mark.
const FIRST_CLAUSE_CHARS: usize = 25;
const PROMPT_MS: f64 = 1000.0;
const LATE_SHARE: f64 = 0.05;
const DRY_SHARE: f64 = 0.01;

pub struct Reply {
    pub first_clause_ms: f64,
    /// The last partial had all the words.
    pub is_foretold: bool,
    ran_dry: bool,
}

pub struct Run {
    pub callers: usize,
    pub replies: Vec<Reply>,
}

impl Run {
    /// Lasts a minute, and until there are `wanted` replies or too many bad ones among so many.
    pub fn measure(side: &dyn Side, callers: usize, wanted: usize) -> Self {
        let open = |id| {
            let mut conversation = side.open(&texts::system_prompt(0));
            conversation.say_until(&texts::speech(id, 4), 8);
            conversation
        };
        let conversations: Vec<_> = (0..callers).map(open).collect();
        wait_until_idle();
        let (run, start) = (
            Mutex::new(Self {
                callers,
                replies: Vec::new(),
            }),
            Instant::now(),
        );
        let is_over = || {
            let run = run.lock().expect("no caller fails");
            start.elapsed() >= SHORTEST_RUN
                && (run.replies.len() >= wanted || run.fails_among(wanted))
        };
        at_once(
            conversations.into_iter().enumerate(),
            |(id, mut conversation)| {
                let mut random = Rng::with_seed(id as u64);
                let mut next = start + RAMP.mul_f64(random.f64());
                for count in 1.. {
                    if !sleep_unless(next, is_over) {
                        break;
                    }
                    let reply;
                    (reply, next) = exchange(&mut *conversation, next, &mut random);
                    run.lock().expect("no caller fails").replies.push(reply);
                    if count % EXCHANGES_PER_CALL == 0 {
                        conversation.forget();
                    }
                }
            },
        );
        run.into_inner().expect("no caller fails")
    }

    pub fn is_served(&self) -> bool {
        !self.fails_among(self.replies.len())
    }

    pub fn point(&self) -> Point {
        let times: Vec<_> = self.replies.iter().map(|it| it.first_clause_ms).collect();
        let (late, dry) = self.late_and_dry();
        Point {
            callers: self.callers,
            median_ms: quantile(&times, 0.5),
            p95_ms: quantile(&times, 0.95),
            replies: times.len(),
            late,
            dry,
            is_served: self.is_served(),
        }
    }

    fn fails_among(&self, count: usize) -> bool {
        let (late, dry) = self.late_and_dry();
        late as f64 > LATE_SHARE * count as f64 || dry as f64 > DRY_SHARE * count as f64
    }

    fn late_and_dry(&self) -> (usize, usize) {
        let count = |is_bad: fn(&&Reply) -> bool| self.replies.iter().filter(is_bad).count();
        (
            count(|it| it.first_clause_ms > PROMPT_MS),
            count(|it| it.ran_dry),
        )
    }
}

/// The caller speaks from `start`, and listens. Also gives when the caller speaks again.
fn exchange(
    conversation: &mut dyn Conversation,
    start: Instant,
    random: &mut Rng,
) -> (Reply, Instant) {
    let (text, is_foretold) = (texts::sentence(random), random.bool());
    let patience = (random.u8(..5) == 0).then(|| Duration::from_millis(random.u64(1000..5000)));
    let plain = text.to_lowercase().replace(['.', '?', ','], "");
    let words: Vec<_> = plain.split(' ').collect();
    let after = |count: usize| start + WORD_TIME * count as u32;
    let mut counts: Vec<_> = (WORDS_PER_PARTIAL..words.len())
        .step_by(WORDS_PER_PARTIAL)
        .collect();
    counts.push(words.len() - usize::from(!is_foretold));
    for count in counts {
        sleep_until(after(count));
        // A client that has fallen behind skips to the latest.
        if Instant::now() < after(count) + PAUSE {
            conversation.partial_transcript(&words[..count].join(" "));
        }
    }
    let asked = after(words.len()) + PAUSE;
    sleep_until(asked);
    let turn = conversation.final_transcript_for(text, patience);

    let (begins, arrivals) = (first_clause(&turn), word_arrivals(&turn));
    let needed = |index: usize| begins + WORD_TIME * index as u32;
    let all_heard = needed(arrivals.len());
    let cut = patience.map(|it| turn.first_text() + it);
    let is_complete = turn.reply_tokens > 0;
    let is_late = |(index, arrival): (usize, &(Instant, usize))| {
        arrival.0 > needed(index) && cut.is_none_or(|cut| needed(index) < cut)
    };
    let reply = Reply {
        first_clause_ms: ms(begins - asked),
        is_foretold,
        ran_dry: arrivals.iter().enumerate().any(is_late)
            || (!is_complete && Some(all_heard) < cut),
    };
    let Some(cut) = cut.filter(|&cut| cut < all_heard || !is_complete) else {
        return (reply, all_heard.max(turn.ended) + PAUSE);
    };
    sleep_until(cut);
    let unheard = (0..arrivals.len()).find(|&index| needed(index) >= cut);
    conversation
        .heard(turn.text[..unheard.map_or(turn.text.len(), |it| arrivals[it].1)].trim_end());
    (reply, Instant::now())
}

fn first_clause(turn: &Turn) -> Instant {
    let is_clause = |&length: &usize| {
        let text = turn.text[..length].trim_start();
        text.chars().count() >= FIRST_CLAUSE_CHARS || text.contains([',', ';', ':', '.', '!', '?'])
    };
    (turn.lengths.iter().position(is_clause)).map_or(turn.ended, |index| turn.chunks[index])
}

/// When each word began to arrive, and where it is in the text.
fn word_arrivals(turn: &Turn) -> Vec<(Instant, usize)> {
    let arrival = |word: &str| {
        let at = word.as_ptr().addr() - turn.text.as_ptr().addr();
        (
            turn.chunks[turn.lengths.partition_point(|&length| length <= at)],
            at,
        )
    };
    turn.text.split_whitespace().map(arrival).collect()
}

fn sleep_until(time: Instant) {
    std::thread::sleep(time.saturating_duration_since(Instant::now()));
}

/// False if the run is over first.
fn sleep_unless(time: Instant, is_over: impl Fn() -> bool) -> bool {
    while !is_over() && Instant::now() < time {
        sleep_until(time.min(Instant::now() + PAUSE));
    }
    !is_over()
}
