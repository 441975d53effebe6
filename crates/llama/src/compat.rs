//! Released methods under their old names. They must be in the crate that defines their type;
//! all other old names are in the plugin's `compat` module.

use crate::Model;
use crate::cores::Turn;

impl Model {
    #[doc(hidden)]
    #[deprecated(note = "renamed to `max_kv_bytes_per_token`")]
    pub fn most_cache_bytes_per_token(&self) -> u64 {
        self.max_kv_bytes_per_token()
    }
}

impl Turn {
    #[doc(hidden)]
    #[deprecated(note = "workers need no care any more")]
    pub fn keeping_workers(self) -> Self {
        self
    }
}
