//! A user's JSON Schema: mended where its meaning is plain, and checked against values.

mod checked;
mod clean;
mod keywords;
mod limits;
mod order;
mod patterns;
mod view;

pub use checked::Schema;
pub use keywords::type_named;
pub use order::{for_prompt, keep_order};
pub use view::{Bound, Conjunction, SchemaView};
