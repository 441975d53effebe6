//! The parser that a turn feeds its tokens to.

use std::pin::Pin;

use super::cursor::{Cursor, Ending, Mailbox, resume};
use super::scanner;
use super::stops::{SpeechStops, StopFilter};
use super::utf8::Utf8Decoder;
use super::{Event, ReplyConfig};

pub struct ReplyParser {
    decoder: Utf8Decoder,
    stops: StopFilter,
    speech_stops: SpeechStops,
    mailbox: Mailbox,
    /// `None` once the reply has ended.
    scan: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
}

impl ReplyParser {
    pub fn new(mut config: ReplyConfig) -> Self {
        let mailbox = Mailbox::default();
        let stops = StopFilter::new(std::mem::take(&mut config.stops));
        let cursor = Cursor::new(mailbox.clone(), std::mem::take(&mut config.continued));
        let scan = scanner::read_reply(cursor, config);
        Self {
            decoder: Utf8Decoder::default(),
            stops,
            speech_stops: SpeechStops::new(Vec::new()),
            mailbox,
            scan: Some(Box::pin(scan)),
        }
    }

    /// Adds stop strings that count only in text that would be spoken.
    pub fn with_speech_stops(self, stops: Vec<String>) -> Self {
        Self {
            speech_stops: SpeechStops::new(stops),
            ..self
        }
    }

    /// Whether the token limit has cut off a call.
    pub fn has_lost_call(&self) -> bool {
        self.mailbox.open().has_lost_call
    }

    /// Takes the bytes of one token that does not end the generation.
    pub fn push(&mut self, bytes: &[u8], is_control_token: bool) -> Vec<Event> {
        if self.scan.is_none() {
            return Vec::new();
        }
        let text = self.decoder.push(bytes);
        let control = std::iter::repeat_n(is_control_token, text.len());
        self.mailbox.open().control.extend(control);
        let (text, stopped) = self.stops.push(&text);
        self.scan(&text, stopped.then_some(Ending::Stopped))
    }

    /// Lets out what was held back. A call that the token limit cut off is dropped.
    pub fn finish(&mut self, cut_by_limit: bool) -> Vec<Event> {
        let ending = if cut_by_limit {
            Ending::Limit
        } else {
            Ending::Natural
        };
        let text = self.stops.finish();
        self.scan(&text, Some(ending))
    }

    fn scan(&mut self, text: &str, ending: Option<Ending>) -> Vec<Event> {
        let Some(scan) = &mut self.scan else {
            return Vec::new();
        };
        {
            let mut mail = self.mailbox.open();
            mail.text.push_str(text);
            mail.ending = ending;
        }
        let has_ended = resume(scan.as_mut()).is_ready();
        let mut events = std::mem::take(&mut self.mailbox.open().events);
        if ending == Some(Ending::Stopped) && events.last() != Some(&Event::Stopped) {
            events.push(Event::Stopped);
        }
        let events = self.speech_stops.apply(events, has_ended);
        if has_ended || events.last() == Some(&Event::Stopped) {
            self.scan = None;
        }
        events
    }
}
