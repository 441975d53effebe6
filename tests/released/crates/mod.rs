//! Every public item of every crate in 703fe30, from its rustdoc. These files pass if they
//! compile, and are never changed to make them compile.

mod chat_items;
mod engine_items;
mod files_items;
mod grammar_items;
mod host_items;
mod kernels_items;
mod llama_items;
mod plugin_items;

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_char};
use std::fmt::{Debug, Display};
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::shapes::any;
