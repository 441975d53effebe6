//! Matches text against a grammar, within a budget of work.
//!
//! A state is the set of parser stacks that the text so far leaves alive. Stacks share their
//! tails, and states and their transitions are remembered, so that most bytes of most tokens cost
//! one table look-up.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::rules::{Position, Rules, Symbol, UNBOUNDED};
use crate::GrammarError;

/// Per token. An enum of thousands of values needs a few per cent of it.
const WORK_LIMIT: usize = 2_000_000;
const MAX_STACKS_IN_STATE: usize = 50_000;
const MAX_FRAMES: usize = 2_000_000;
/// Beyond this many words, the remembered states are dropped between two tokens.
const MAX_REMEMBERED_WORDS: usize = 2_000_000;

type Result<T> = std::result::Result<T, GrammarError>;
type StackId = u32;
type StateId = u32;

/// The stack of a finished match.
const COMPLETE: StackId = 0;
/// The state with no stack.
const DEAD: StateId = 0;
const UNKNOWN: StateId = StateId::MAX;

/// The top of a stack.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Frame {
    position: Position,
    /// How often the repetition at `position` has been entered.
    count: u32,
    below: StackId,
}

struct State {
    /// Sorted. Each is complete, or has a character or a token on top.
    stacks: Vec<StackId>,
    after_ascii: [StateId; 128],
}

/// How far a match has come. It may be in the middle of a character.
#[derive(Clone, Copy)]
pub struct Progress {
    state: StateId,
    code: u32,
    missing_bytes: u8,
    /// The least code point that the unfinished character's length may encode.
    least: u32,
}

impl Progress {
    fn at(state: StateId) -> Option<Self> {
        (state != DEAD).then_some(Self {
            state,
            code: 0,
            missing_bytes: 0,
            least: 0,
        })
    }
}

pub struct Automaton {
    rules: Arc<Rules>,
    /// The ids of `Rules::tokens`.
    tokens: Vec<i32>,
    frames: Vec<Frame>,
    stack_ids: HashMap<Frame, StackId>,
    states: Vec<State>,
    /// By the stacks that a state was expanded from.
    state_ids: HashMap<Vec<StackId>, StateId>,
    after_other: HashMap<(StateId, u32, u32), StateId>,
    remembered_words: usize,
    work: usize,
}

impl Automaton {
    pub fn new(rules: Arc<Rules>, tokens: Vec<i32>) -> Self {
        let mut automaton = Self {
            rules,
            tokens,
            frames: vec![Frame::default()],
            stack_ids: HashMap::new(),
            states: Vec::new(),
            state_ids: HashMap::new(),
            after_other: HashMap::new(),
            remembered_words: 0,
            work: 0,
        };
        automaton.forget_states();
        automaton
    }

    pub fn start(&mut self) -> Result<Progress> {
        let rules = Arc::clone(&self.rules);
        let starts = rules.alternatives(rules.root).iter();
        let stacks = starts.map(|&start| self.push(start, 0, COMPLETE)).collect();
        Progress::at(self.expand(stacks)?).ok_or(GrammarError::DeadEnd)
    }

    /// Renews the budget for the next token, and keeps memory bounded.
    pub fn settle(&mut self, mut progress: Progress) -> Result<Progress> {
        self.work = 0;
        if self.remembered_words > MAX_REMEMBERED_WORDS {
            let stacks = std::mem::take(&mut self.states[progress.state as usize].stacks);
            self.forget_states();
            progress.state = self.expand(stacks)?;
        }
        Ok(progress)
    }

    fn forget_states(&mut self) {
        self.states = vec![State {
            stacks: Vec::new(),
            after_ascii: [DEAD; 128],
        }];
        self.state_ids = HashMap::from([(Vec::new(), DEAD)]);
        self.after_other.clear();
        self.remembered_words = 0;
    }

    pub fn is_complete(&self, progress: Progress) -> bool {
        let stacks = &self.states[progress.state as usize].stacks;
        progress.missing_bytes == 0 && stacks.first() == Some(&COMPLETE)
    }

    /// A grammar may take a token by its text or by its id.
    pub fn read_token(&mut self, from: Progress, id: i32, text: &[u8]) -> Result<Option<Progress>> {
        let by_text = match text {
            [] => None,
            text => self.read(from, text)?,
        };
        if self.tokens.is_empty() || from.missing_bytes > 0 {
            return Ok(by_text);
        }
        let tokens = &self.tokens;
        let matching = self.matching(from.state, |symbol| match symbol {
            Symbol::Token { index, negated } => (tokens[*index] == id) != *negated,
            _ => false,
        });
        if matching.is_empty() {
            return Ok(by_text);
        }
        let mut stacks = self.moved_on(matching);
        if let Some(progress) = by_text.filter(|progress| progress.missing_bytes == 0) {
            stacks.extend(&self.states[progress.state as usize].stacks);
        }
        Ok(Progress::at(self.expand(stacks)?))
    }

    fn read(&mut self, mut progress: Progress, text: &[u8]) -> Result<Option<Progress>> {
        for &byte in text {
            match self.read_byte(progress, byte)? {
                Some(next) => progress = next,
                None => return Ok(None),
            }
        }
        Ok(Some(progress))
    }

    fn read_byte(&mut self, from: Progress, byte: u8) -> Result<Option<Progress>> {
        let bits = u32::from(byte);
        let (code, missing_bytes, least) = match (from.missing_bytes, byte) {
            (0, 0..0x80) => return Ok(Progress::at(self.after_ascii(from.state, byte)?)),
            (0, 0xC2..0xE0) => (bits & 0x1F, 1, 0x80),
            (0, 0xE0..0xF0) => (bits & 0x0F, 2, 0x800),
            (0, 0xF0..0xF5) => (bits & 0x07, 3, 0x1_0000),
            (1.., 0x80..0xC0) => (
                from.code << 6 | bits & 0x3F,
                from.missing_bytes - 1,
                from.least,
            ),
            _ => return Ok(None),
        };
        let shift = 6 * missing_bytes;
        let (low, high) = ((code << shift).max(least), ((code + 1) << shift) - 1);
        if low > high || char::from_u32(low).is_none() {
            return Ok(None);
        }
        let key = (from.state, low, high);
        let state = match self.after_other.get(&key) {
            Some(&state) => state,
            None => {
                let state = self.after_range(from.state, low, high)?;
                self.after_other.insert(key, state);
                self.remembered_words += 4;
                state
            }
        };
        Ok(match Progress::at(state) {
            Some(_) if missing_bytes > 0 => Some(Progress {
                state: from.state,
                code,
                missing_bytes,
                least,
            }),
            progress => progress,
        })
    }

    fn after_ascii(&mut self, state: StateId, byte: u8) -> Result<StateId> {
        let mut next = self.states[state as usize].after_ascii[usize::from(byte)];
        if next == UNKNOWN {
            next = self.after_range(state, byte.into(), byte.into())?;
            self.states[state as usize].after_ascii[usize::from(byte)] = next;
        }
        Ok(next)
    }

    fn after_range(&mut self, state: StateId, low: u32, high: u32) -> Result<StateId> {
        // Looking at a stack costs far less than expanding one.
        self.spend(self.states[state as usize].stacks.len() / 16)?;
        let matching = self.matching(state, |symbol| symbol.overlaps(low, high));
        let stacks = self.moved_on(matching);
        self.expand(stacks)
    }

    fn tops(&self, state: StateId) -> impl Iterator<Item = Frame> {
        let stacks = self.states[state as usize].stacks.iter();
        let open = stacks.filter(|&&stack| stack != COMPLETE);
        open.map(|&stack| self.frames[stack as usize])
    }

    fn matching(&self, state: StateId, takes: impl Fn(&Symbol) -> bool) -> Vec<Frame> {
        let tops = self.tops(state);
        tops.filter(|top| takes(self.rules.symbol(top.position)))
            .collect()
    }

    fn moved_on(&mut self, tops: Vec<Frame>) -> Vec<StackId> {
        tops.into_iter().map(|top| self.past(top)).collect()
    }

    fn past(&mut self, top: Frame) -> StackId {
        self.push(top.position + 1, 0, top.below)
    }

    /// A finished alternative leaves no frame, so right recursion does not deepen the stack.
    fn push(&mut self, position: Position, count: u32, below: StackId) -> StackId {
        if *self.rules.symbol(position) == Symbol::End {
            return below;
        }
        let frame = Frame {
            position,
            count,
            below,
        };
        *self.stack_ids.entry(frame).or_insert_with(|| {
            self.frames.push(frame);
            (self.frames.len() - 1) as StackId
        })
    }

    fn spend(&mut self, work: usize) -> Result<()> {
        self.work += work;
        if self.work > WORK_LIMIT || self.frames.len() > MAX_FRAMES {
            return Err(GrammarError::TooAmbiguous);
        }
        Ok(())
    }

    /// The state in which every rule on top of these stacks has been entered.
    fn expand(&mut self, mut origins: Vec<StackId>) -> Result<StateId> {
        origins.sort_unstable();
        origins.dedup();
        if let Some(&state) = self.state_ids.get(&origins) {
            return Ok(state);
        }
        let rules = Arc::clone(&self.rules);
        let (mut waiting, mut seen, mut stacks) = (origins.clone(), HashSet::new(), Vec::new());
        while let Some(stack) = waiting.pop() {
            self.spend(1)?;
            if !seen.insert(stack) {
                continue;
            }
            let top = self.frames[stack as usize];
            let (rule, below) = match *rules.symbol(top.position) {
                Symbol::Rule(rule) if stack != COMPLETE => (rule, self.past(top)),
                Symbol::Repeat { rule, min, max } if stack != COMPLETE => {
                    if top.count >= min {
                        waiting.push(self.past(top));
                    }
                    if top.count == max {
                        continue;
                    }
                    // With no maximum, all counts past the minimum are alike.
                    let count = (top.count + 1).min(if max == UNBOUNDED { min } else { max });
                    (rule, self.push(top.position, count, top.below))
                }
                _ if stacks.len() == MAX_STACKS_IN_STATE => return Err(GrammarError::TooAmbiguous),
                _ => {
                    stacks.push(stack);
                    continue;
                }
            };
            self.spend(rules.alternatives(rule).len())?;
            for &start in rules.alternatives(rule) {
                waiting.push(self.push(start, 0, below));
            }
        }

        stacks.sort_unstable();
        let after_ascii = [UNKNOWN; 128];
        self.spend(after_ascii.len() / 16)?;
        self.remembered_words += origins.len() + stacks.len() + after_ascii.len();
        let state = self.states.len() as StateId;
        self.states.push(State {
            stacks,
            after_ascii,
        });
        self.state_ids.insert(origins, state);
        Ok(state)
    }

    /// The text that must come next, up to `limit` characters.
    pub fn forced_text(&mut self, progress: Progress, limit: usize) -> String {
        let mut text = String::new();
        let mut progress = Some(progress).filter(|progress| progress.missing_bytes == 0);
        for _ in 0..limit {
            let Some((from, next)) = progress.and_then(|from| Some((from, self.only_next(from)?)))
            else {
                break;
            };
            text.push(next);
            let read = self.read(from, next.encode_utf8(&mut [0; 4]).as_bytes());
            progress = read.ok().flatten();
        }
        text
    }

    fn only_next(&self, progress: Progress) -> Option<char> {
        let mut tops = (self.tops(progress.state)).map(|top| self.rules.symbol(top.position));
        let first = tops.next().filter(|_| !self.is_complete(progress))?;
        match first {
            Symbol::Char(code) if tops.all(|other| other == first) => char::from_u32(*code),
            _ => None,
        }
    }
}
