//! What the steering node learns by running texts through its model.
//!
//! Results are kept for other conversations with the same params, so only the first one waits.

use std::sync::{Arc, OnceLock};

use engine::Interrupt;
use engine::encoding::{Pooling, Request, Source, Text};
use llama::{ContextSettings, Encoder, shared};
use ndarray::{Array2, s};

use crate::nodes::NodeError;
use crate::nodes::common::Loaded;
use crate::nodes::encoding::direction::{ExampleTexts, Examples};
use crate::nodes::encoding::{encode, norm, normalize, plain_text};

/// Ordinary prose, on which a layer's typical norm is measured.
const SAMPLE: &str = "The train left the station a few minutes after nine. She opened her \
    notebook, checked the address once more, and asked the man beside her how long the journey \
    would take. About two hours, he said, if the weather holds.";

/// Holding it keeps the result for others.
pub type Cached<T> = Arc<OnceLock<T>>;

fn kept<T: Clone + Send + Sync + 'static>(
    loaded: &Loaded,
    what: &str,
    measure: impl FnOnce() -> Result<T, NodeError>,
) -> Result<(T, Cached<T>), NodeError> {
    let key = format!(
        "measured {what} {} {}",
        loaded.model.key,
        loaded.settings.key()
    );
    let cell = shared::get_or_build(&key, || Ok(OnceLock::<T>::new()))?;
    let value = cell.get().cloned().map_or_else(measure, Ok)?;
    Ok((cell.get_or_init(|| value).clone(), cell))
}

/// An encoder no larger than the texts need, since its cache comes on top of the generator's.
fn encoder_for(loaded: &Loaded, longest: usize) -> Result<Arc<Encoder>, NodeError> {
    let settings = ContextSettings {
        context_size: (longest.next_multiple_of(256)).min(loaded.settings.context_size),
        ..loaded.settings.clone()
    };
    Ok(Encoder::shared(&loaded.model, &settings, false)?)
}

/// The unit vector from the negative to the positive texts, as the activation node gives it.
pub fn direction(
    loaded: &Loaded,
    texts: &ExampleTexts,
    block: usize,
    pooling: Pooling,
    interrupt: &Interrupt,
) -> Result<(Vec<f32>, Cached<Vec<f32>>), NodeError> {
    kept(
        loaded,
        &format!("direction {texts:?} {block} {pooling:?}"),
        || {
            let examples = Examples::new(texts, |text| plain_text(loaded, text))?;
            let encoder = encoder_for(loaded, examples.longest())?;
            let mut direction =
                (examples.directions(&encoder, &[block], pooling, interrupt)?).remove(0);
            normalize(direction.view_mut());
            Ok(direction.to_vec())
        },
    )
}

/// One for each block.
pub type Norms = Vec<f64>;

/// The median norm of a token's state, or 0 for a block that cannot be hooked.
pub fn typical_norms(loaded: &Loaded) -> Result<(Norms, Cached<Norms>), NodeError> {
    kept(loaded, "norms", || {
        let mut tokens = loaded.model.vocab.tokenize_plain(SAMPLE, true)?;
        tokens.truncate(loaded.settings.context_size);
        let encoder = encoder_for(loaded, tokens.len())?;
        let request = Request {
            texts: vec![Text::from(tokens)],
            sources: encoder.blocks.hookable().map(Source::Block).collect(),
            pooling: Pooling::None,
        };
        let states = encode(&encoder, request, &Interrupt::default())?;
        let mut norms = vec![0.0; loaded.model.layer_count()];
        for (block, states) in encoder.blocks.hookable().zip(&states) {
            norms[block] = median_norm(states).into();
        }
        Ok(norms)
    })
}

fn median_norm(states: &Array2<f32>) -> f32 {
    // The first token is an attention sink, whose norm is many times the others'.
    let mut norms: Vec<f32> = (states.slice(s![1.., ..]).outer_iter()).map(norm).collect();
    norms.sort_by(f32::total_cmp);
    norms[norms.len() / 2]
}
