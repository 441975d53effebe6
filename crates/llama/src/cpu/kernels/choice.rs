//! Whether the kernels are used, and with which instructions.

use std::cell::Cell;
use std::sync::LazyLock;

use kernels::{Attention, Isa};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::graph::element_of;
use crate::config::CacheType;
use crate::cpu::threads::default_threads;
use crate::ffi::ggml_type_of;

const ISA_VARIABLE: &str = "LLAMA_CPP_KERNELS_ISA";

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kernels {
    #[default]
    Auto,
    Ggml,
}

impl Kernels {
    fn isa(self) -> Option<Isa> {
        isa().filter(|_| self == Self::Auto)
    }

    /// The instruction set of ours, or `ggml`.
    pub fn name(self) -> &'static str {
        self.isa().map_or("ggml", Isa::name)
    }

    pub(crate) fn are_ours(self) -> bool {
        self.isa().is_some()
    }

    /// For a context or a projector that this thread makes, until the result is dropped.
    pub(crate) fn on_this_thread(self) -> impl Drop {
        Use {
            is_enabled: self.are_ours(),
            releases_source: false,
        }
        .on_this_thread()
    }

    /// Whether ours do flash attention on a cache of this type, with heads of this size.
    pub(crate) fn cover_attention(self, cache: CacheType, head_size: usize) -> bool {
        (self.isa().zip(element_of(ggml_type_of(cache))))
            .is_some_and(|(isa, element)| Attention::covers(isa, element, head_size))
    }
}

/// The CPU's default, unless the environment names another. `None` if it has none.
pub fn isa() -> Option<Isa> {
    static ISA: LazyLock<Option<Isa>> = LazyLock::new(|| {
        let (available, wanted) = (
            Isa::available(),
            std::env::var(ISA_VARIABLE).unwrap_or_default(),
        );
        let named = available.iter().find(|isa| isa.name() == wanted);
        if named.is_none() && !wanted.is_empty() {
            let names: Vec<_> = available.iter().map(|isa| isa.name()).collect();
            tracing::warn!("{ISA_VARIABLE} is ignored: {wanted:?} is none of this CPU's {names:?}");
        }
        Some(named.or(available.first())?.for_threads(default_threads()))
    });
    *ISA
}

/// What llama.cpp's callbacks need to know of the model or the context that a thread is making.
#[derive(Clone, Copy, Default)]
pub struct Use {
    pub is_enabled: bool,
    /// Weights come from a mapped file, whose pages may go once they are packed.
    pub releases_source: bool,
}

thread_local!(static CURRENT: Cell<Use> = Cell::default());

impl Use {
    pub fn current() -> Self {
        CURRENT.get()
    }

    /// Holds until the result is dropped.
    pub fn on_this_thread(self) -> impl Drop {
        struct Restore(Use);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }
        Restore(CURRENT.replace(self))
    }
}
