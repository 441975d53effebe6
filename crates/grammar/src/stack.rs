//! Room for libraries that recurse as deep as a schema does.

use crate::GrammarError;

/// Only the pages that are used cost memory.
const STACK_BYTES: usize = 64 << 20;

/// A panic becomes an error.
pub fn on_large_stack<T: Send>(
    work: impl FnOnce() -> Result<T, GrammarError> + Send,
) -> Result<T, GrammarError> {
    let failure = |cause: String| GrammarError::Schema(format!("it cannot be processed: {cause}"));
    std::thread::scope(|scope| {
        let builder = std::thread::Builder::new().stack_size(STACK_BYTES);
        let thread = builder.spawn_scoped(scope, work);
        let outcome = thread.map_err(|error| failure(error.to_string()))?.join();
        outcome.map_err(|_| failure("a library panicked".into()))?
    })
}
