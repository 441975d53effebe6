//! Reads a command's envelope as a serde enum: the name picks the variant, and the payload fills it.
//!
//! A variant with one field also takes it as `args[0]`, and a string as the host's bare `text`.

use serde::de::{self, DeserializeSeed, EnumAccess, IntoDeserializer, VariantAccess, Visitor};
use serde::{Deserializer, forward_to_deserialize_any};
use serde_json::{Map, Value};

use crate::nodes::frames::Command as Envelope;

#[derive(Debug, thiserror::Error)]
pub enum Misread {
    #[error("there is no such command")]
    UnknownName,
    /// This key is missing, or its value has the wrong type.
    #[error("`{0}` is wrong")]
    Argument(&'static str),
    #[error("{0}")]
    Other(String),
}

impl de::Error for Misread {
    fn custom<T: std::fmt::Display>(message: T) -> Self {
        Self::Other(message.to_string())
    }

    fn unknown_variant(_: &str, _: &[&str]) -> Self {
        Self::UnknownName
    }
}

pub struct Reader<'a>(pub &'a Envelope);

impl<'de> Deserializer<'de> for Reader<'de> {
    type Error = Misread;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Misread> {
        visitor.visit_enum(self)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de> EnumAccess<'de> for Reader<'de> {
    type Error = Misread;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Misread> {
        let name = IntoDeserializer::<Misread>::into_deserializer(self.0.name.as_str());
        Ok((seed.deserialize(name)?, self))
    }
}

impl<'de> VariantAccess<'de> for Reader<'de> {
    type Error = Misread;

    fn unit_variant(self) -> Result<(), Misread> {
        Ok(())
    }

    /// Gets the whole payload.
    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Misread> {
        seed.deserialize(&self.0.payload).map_err(de::Error::custom)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, _: V) -> Result<V::Value, Misread> {
        Err(de::Error::custom("a command's arguments have names"))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Misread> {
        let [key] = *fields else {
            return (&self.0.payload)
                .deserialize_map(visitor)
                .map_err(de::Error::custom);
        };
        let bare_text = || {
            self.0
                .payload
                .get("text")
                .filter(|_| ["name", "instructions"].contains(&key))
        };
        let value = self.0.argument(key).or_else(bare_text);
        let payload = Map::from_iter(value.map(|value| (key.to_owned(), value.clone())));
        (Value::Object(payload).deserialize_map(visitor)).map_err(|_| Misread::Argument(key))
    }
}
