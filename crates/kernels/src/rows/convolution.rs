//! The short causal convolution of a recurrent layer, with taps of its own for each channel.

use std::ops::Range;

use super::pieces::{load, may_share, store};
use crate::op::Work;
use crate::simd::{Kernel, Simd, sigmoid};
use crate::{Isa, Op, Tensor};

const MAX_TAPS: usize = 8;
const CHANNELS_PER_CHUNK: usize = 256;

/// `input` is `[channels, taps - 1 + tokens, sequences]`, `weights` is `[taps, channels]` and
/// `output` is `[channels, tokens, sequences]`. `None` for shapes that are not covered.
pub fn convolution(
    isa: Isa,
    input: Tensor,
    weights: Tensor,
    with_silu: bool,
    output: Tensor,
) -> Option<Box<dyn Op>> {
    let ([channels, tokens, sequences, _], taps) = (output.shape, weights.shape[0]);
    let is_covered = [input, weights, output].iter().all(Tensor::has_f32_rows)
        && (1..=MAX_TAPS).contains(&taps)
        && weights.shape == [taps, channels, 1, 1]
        && input.shape == [channels, taps - 1 + tokens, sequences, 1]
        && output.shape[3] == 1
        && may_share(&input, &output);
    is_covered.then(|| {
        Convolution {
            input,
            weights,
            with_silu,
            output,
        }
        .on(isa)
    })
}

struct Convolution {
    input: Tensor,
    weights: Tensor,
    with_silu: bool,
    output: Tensor,
}

impl Work for Convolution {
    fn chunks(&self) -> usize {
        self.output.shape[0].div_ceil(CHANNELS_PER_CHUNK)
    }

    fn reads(&self) -> Vec<Range<usize>> {
        vec![self.input.extent(), self.weights.extent()]
    }

    fn writes(&self) -> Vec<Range<usize>> {
        vec![self.output.extent()]
    }
}

impl Kernel for Convolution {
    #[inline(always)]
    unsafe fn run_with<S: Simd>(&self, s: S, chunk: usize) {
        let ([channels, tokens, sequences, _], taps) = (self.output.shape, self.weights.shape[0]);
        let first = chunk * CHANNELS_PER_CHUNK;
        let count = CHANNELS_PER_CHUNK.min(channels - first);
        let mut by_tap = [[0.0; CHANNELS_PER_CHUNK]; MAX_TAPS];
        // SAFETY: `convolution` checked the shapes, and the caller vouches for the memory.
        unsafe {
            for (tap, weights) in by_tap[..taps].iter_mut().enumerate() {
                for (channel, weight) in weights[..count].iter_mut().enumerate() {
                    *weight = *self.weights.row::<f32>([first + channel, 0, 0]).add(tap);
                }
            }
            for sequence in 0..sequences {
                for token in 0..tokens {
                    let input = self.input.row::<f32>([token, sequence, 0]).add(first);
                    let output = self.output.row::<f32>([token, sequence, 0]).add(first);
                    for at in (0..count).step_by(S::LANES) {
                        let mut sum = s.zero();
                        for (tap, weights) in by_tap[..taps].iter().enumerate() {
                            let x = load(
                                s,
                                input.byte_add(tap * self.input.strides[1]).add(at),
                                count - at,
                            );
                            sum = s.mul_add(x, s.load(weights.as_ptr().add(at)), sum);
                        }
                        if self.with_silu {
                            sum = s.mul(sum, sigmoid(s, sum));
                        }
                        store(s, output.add(at), count - at, sum);
                    }
                }
            }
        }
    }
}
