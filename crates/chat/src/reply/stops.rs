//! Stop strings, across tokens.

use super::Event;

/// Holds text back only while it is the start of a stop string.
pub struct StopFilter {
    stops: Vec<Stop>,
    held: String,
}

impl StopFilter {
    pub fn new(stops: Vec<String>) -> Self {
        let stops = stops.into_iter().filter(|stop| !stop.is_empty());
        Self {
            stops: stops.map(Stop::new).collect(),
            held: String::new(),
        }
    }

    /// The text that is now known to be no part of one, and whether a stop string follows it.
    pub fn push(&mut self, text: &str) -> (String, bool) {
        let already_held = self.held.len();
        self.held.push_str(text);
        for (index, byte) in text.bytes().enumerate() {
            let completed = self.stops.iter_mut().filter_map(|stop| stop.advance(byte));
            if let Some(length) = completed.max() {
                self.held.truncate(already_held + index + 1 - length);
                return (self.finish(), true);
            }
        }
        let suspect = self.stops.iter().map(|stop| stop.matched).max();
        let innocent = self.held.len() - suspect.unwrap_or(0);
        (self.held.drain(..innocent).collect(), false)
    }

    pub fn finish(&mut self) -> String {
        self.stops.iter_mut().for_each(|stop| stop.matched = 0);
        std::mem::take(&mut self.held)
    }
}

/// Stop strings that end a reply only where they would be spoken: not in reasoning, nor in a call.
pub struct SpeechStops {
    filter: StopFilter,
    /// Whether what the filter holds back is the text of a `say` call.
    is_say: bool,
}

impl SpeechStops {
    pub fn new(stops: Vec<String>) -> Self {
        Self {
            filter: StopFilter::new(stops),
            is_say: false,
        }
    }

    pub fn apply(&mut self, events: Vec<Event>, is_last: bool) -> Vec<Event> {
        let mut passed = Vec::new();
        for event in events {
            let is_say = matches!(event, Event::Say(_));
            let (Event::Text(text) | Event::Say(text)) = event else {
                self.release(&mut passed);
                event.append_to(&mut passed);
                continue;
            };
            if is_say != self.is_say {
                self.release(&mut passed);
                self.is_say = is_say;
            }
            let (text, is_stopped) = self.filter.push(&text);
            self.pass(text, &mut passed);
            if is_stopped {
                passed.push(Event::Stopped);
                return passed;
            }
        }
        if is_last {
            self.release(&mut passed);
        }
        passed
    }

    fn release(&mut self, passed: &mut Vec<Event>) {
        let held = self.filter.finish();
        self.pass(held, passed);
    }

    fn pass(&self, text: String, passed: &mut Vec<Event>) {
        match text {
            text if text.is_empty() => {}
            text if self.is_say => Event::Say(text).append_to(passed),
            text => Event::Text(text).append_to(passed),
        }
    }
}

/// One Knuth-Morris-Pratt search.
struct Stop {
    bytes: Vec<u8>,
    /// For each length matched, the longest shorter match that ends in the same place.
    fallbacks: Vec<usize>,
    matched: usize,
}

impl Stop {
    fn new(text: String) -> Self {
        let mut stop = Self {
            bytes: text.into_bytes(),
            fallbacks: vec![0, 0],
            matched: 0,
        };
        for index in 1..stop.bytes.len() {
            stop.advance(stop.bytes[index]);
            stop.fallbacks.push(stop.matched);
        }
        stop.matched = 0;
        stop
    }

    /// The stop string's length, if this byte completes it.
    fn advance(&mut self, byte: u8) -> Option<usize> {
        while self.matched > 0 && self.bytes.get(self.matched) != Some(&byte) {
            self.matched = self.fallbacks[self.matched];
        }
        self.matched += usize::from(self.bytes[self.matched] == byte);
        (self.matched == self.bytes.len()).then_some(self.matched)
    }
}
