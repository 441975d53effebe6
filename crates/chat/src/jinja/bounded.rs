//! Keeps what a template stores in a namespace shallow and small.
//!
//! A namespace is the only thing that outlives a pass of a loop. With `set ns.x = [ns.x]` or
//! `set ns.x = ns`, a template could build a value that overflows the stack when it is printed
//! or dropped, which fuel does not prevent. So containers are copied and measured on their way in.

use std::sync::Arc;

use minijinja::value::{DynObject, Enumerator, Object, ObjectRepr, Tuple, ValueKind};
use minijinja::{Error, State, Value};

use super::errors::{MAX_TEXT_BYTES, runaway, too_long};

pub(super) const FILTER: &str = "__bounded";

const MAX_DEPTH: usize = 200;

#[derive(Clone, Copy, Debug, Default)]
struct Extent {
    depth: usize,
    /// Roughly the length of the value in print.
    bytes: usize,
}

/// A container that remembers its extent, so that it is walked only once.
#[derive(Debug)]
struct Measured {
    container: DynObject,
    extent: Extent,
}

impl Object for Measured {
    fn repr(self: &Arc<Self>) -> ObjectRepr {
        self.container.repr()
    }

    fn get_value(self: &Arc<Self>, key: &Value) -> Option<Value> {
        self.container.get_value(key)
    }

    fn enumerate(self: &Arc<Self>) -> Enumerator {
        self.container.enumerate()
    }

    fn enumerator_len(self: &Arc<Self>) -> Option<usize> {
        self.container.enumerator_len()
    }
}

pub(super) fn filter(state: &State, value: Value) -> Result<Value, Error> {
    Extent::default().include(state, value, MAX_DEPTH)
}

impl Extent {
    /// Counts `value` as one more item, and returns its measured copy.
    fn include(&mut self, state: &State, value: Value, room: usize) -> Result<Value, Error> {
        let too_deep = || runaway(format!("a value is nested more than {MAX_DEPTH} deep"));
        let (extent, value) = if let Some(measured) = value.downcast_object_ref::<Measured>() {
            (measured.extent, value)
        } else if let ValueKind::Map | ValueKind::Seq | ValueKind::Iterable = value.kind() {
            measure(state, &value, room.checked_sub(1).ok_or_else(too_deep)?)?
        } else {
            let bytes = value.as_str().map_or(0, str::len);
            (Self { depth: 0, bytes }, value)
        };
        self.depth = self.depth.max(extent.depth + 1);
        self.bytes += extent.bytes + ", ".len();
        if extent.depth > room {
            Err(too_deep())
        } else if self.bytes > MAX_TEXT_BYTES {
            Err(too_long())
        } else {
            Ok(value)
        }
    }
}

fn measure(state: &State, container: &Value, room: usize) -> Result<(Extent, Value), Error> {
    let mut extent = Extent::default();
    let mut include = |item| {
        state.consume_fuel(1)?;
        extent.include(state, item, room)
    };
    let items = container.try_iter()?;
    let copy = if container.kind() == ValueKind::Map {
        let pairs =
            items.map(|key| Ok((include(key.clone())?, include(container.get_item(&key)?)?)));
        Value::from_pairs(pairs.collect::<Result<Vec<_>, Error>>()?)
    } else {
        let items = items.map(include).collect::<Result<Vec<_>, _>>()?;
        if container.is_tuple() {
            // Wrapped, it would print as a list.
            return Ok((extent, Tuple::from(items).into()));
        }
        Value::from(items)
    };
    let measured = |container| Value::from_object(Measured { container, extent });
    Ok((extent, copy.as_object().cloned().map_or(copy, measured)))
}
