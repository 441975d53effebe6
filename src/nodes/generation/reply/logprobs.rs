//! A token's probabilities, as a frame.

use engine::{Logprobs, Token};
use llama::Vocab;

use crate::nodes::NodeError;
use crate::nodes::frames::Output;
use crate::nodes::generation::protocol::{Logprob, Outgoing, TokenLogprobs};

/// JSON has no infinity, and OpenAI writes this for it.
const IMPOSSIBLE: f32 = -9999.0;

pub fn emit_logprobs(
    logprobs: Logprobs,
    vocab: &Vocab,
    output: &mut Output,
) -> Result<(), NodeError> {
    let entry = |(token, logprob): (Token, f32)| {
        let bytes = vocab.piece(token)?.to_vec();
        Ok::<_, NodeError>(Logprob {
            token: String::from_utf8_lossy(&bytes).into_owned(),
            logprob: logprob.max(IMPOSSIBLE),
            bytes,
        })
    };
    let content = [TokenLogprobs {
        chosen: entry(logprobs.chosen)?,
        top_logprobs: (logprobs.top.into_iter().map(entry)).collect::<Result<_, _>>()?,
    }];
    output.emit(Outgoing::Logprobs { content });
    Ok(())
}
