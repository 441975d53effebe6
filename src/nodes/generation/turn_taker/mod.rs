//! With `turn_taking`: feeds the floor, carries out its decisions, and holds back what must wait.

mod backlog;
mod clock;
mod conductor;
mod interruption;

pub use conductor::TurnTaker;
