//! One reply's progress through a program.

use std::sync::Arc;

use llguidance::Matcher;
use llguidance::api::StopReason;
use parking_lot::Mutex;

use crate::GrammarError;

const MAX_FORCED_BYTES: usize = 256;

type Result<T> = std::result::Result<T, GrammarError>;

pub struct LarkMatcher {
    shared: Arc<Mutex<Matcher>>,
    /// Most replies make no call, and so never copy the grammar's tables.
    own: Option<Box<Matcher>>,
}

impl LarkMatcher {
    pub fn new(shared: Arc<Mutex<Matcher>>) -> Self {
        Self { shared, own: None }
    }

    fn own(&mut self) -> &mut Matcher {
        (self.own).get_or_insert_with(|| self.shared.lock().deep_clone().into())
    }

    pub fn allows(&mut self, tokens: &[u32]) -> Result<bool> {
        Ok(self.own().validate_tokens(tokens).map_err(failure)? == tokens.len())
    }

    pub fn restart(&mut self) {
        self.own = None;
    }

    pub fn accept(&mut self, tokens: &[u32]) -> Result<()> {
        self.own().consume_tokens(tokens).map_err(failure)
    }

    pub fn is_complete(&mut self) -> Result<bool> {
        self.own().is_accepting().map_err(failure)
    }

    /// A bit for each of the first `count` tokens.
    pub fn mask(&mut self, count: usize) -> Result<Vec<u32>> {
        let mask = self.own().compute_mask_or_eos().map_err(failure)?;
        let mut bits = mask.as_slice()[..=count / 32].to_vec();
        bits[count / 32] &= (1 << (count % 32)) - 1;
        Ok(bits)
    }

    pub fn forced_text(&mut self) -> String {
        if self.own().is_stopped() {
            return String::new();
        }
        let mut bytes = self.own().compute_ff_bytes();
        bytes.truncate(MAX_FORCED_BYTES);
        let whole = bytes.utf8_chunks().next();
        whole.map_or("", |it| it.valid()).to_owned()
    }
}

fn failure(error: impl ToString) -> GrammarError {
    if (error.to_string()).contains(&StopReason::NoExtensionBias.to_string()) {
        GrammarError::DeadEnd
    } else {
        GrammarError::TooAmbiguous
    }
}
