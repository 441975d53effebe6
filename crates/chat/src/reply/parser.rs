//! The parser that a turn feeds its tokens to.

use std::pin::Pin;

use super::cursor::{Cursor, Ending, Mailbox, resume};
use super::scanner;
use super::stops::StopFilter;
use super::utf8::Utf8Decoder;
use super::{Event, ReplyConfig};

pub struct ReplyParser {
    decoder: Utf8Decoder,
    stops: StopFilter,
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
            mailbox,
            scan: Some(Box::pin(scan)),
        }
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
        let mut events = self.scan(&text, stopped.then_some(Ending::Stopped));
        events.extend(stopped.then_some(Event::Stopped));
        events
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
        if resume(scan.as_mut()).is_ready() {
            self.scan = None;
        }
        std::mem::take(&mut self.mailbox.open().events)
    }
}
