//! A key of a frame whose value is judged only once it is needed, with an error that shows it.

use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::nodes::params::abridged;

/// `null` counts as missing.
#[derive(Default)]
pub enum Field<T> {
    #[default]
    Missing,
    Valid(T),
    Wrong(Value),
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Field<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Ok(match Value::deserialize(input)? {
            Value::Null => Self::Missing,
            value => T::deserialize(&value).map_or(Self::Wrong(value), Self::Valid),
        })
    }
}

impl<T> Field<T> {
    pub fn is_present(&self) -> bool {
        !matches!(self, Self::Missing)
    }

    pub fn valid(&self) -> Option<&T> {
        match self {
            Self::Valid(value) => Some(value),
            Self::Missing | Self::Wrong(_) => None,
        }
    }

    /// A number outside the range is wrong too.
    pub fn within(self, range: RangeInclusive<T>) -> Self
    where
        T: PartialOrd + Into<Value>,
    {
        match self {
            Self::Valid(value) if !range.contains(&value) => Self::Wrong(value.into()),
            other => other,
        }
    }

    /// The error says that `key` must be `allowed`.
    pub fn optional(self, key: &str, allowed: &str) -> Result<Option<T>, String> {
        match self {
            Self::Missing => Ok(None),
            Self::Valid(value) => Ok(Some(value)),
            Self::Wrong(value) => Err(format!(
                "`{key}` is {}, but must be {allowed}",
                abridged(&value)
            )),
        }
    }

    pub fn required(self, key: &str, allowed: &str) -> Result<T, String> {
        (self.optional(key, allowed)?)
            .ok_or_else(|| format!("`{key}` is missing, but must be {allowed}"))
    }
}
