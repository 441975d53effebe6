//! Random tensors with gaps between their rows, and the running of operations.

use fastrand::Rng;
use half::f16;
use kernels::{Element, Isa, Op, Tensor};

/// Fills every byte that is no value. As f16 and as f32 it is NaN.
const GAP: u8 = 0xFF;

/// Calls `check` with each seed and each instruction set, for few threads and many in turn,
/// and names those of a failure.
pub fn for_seeds(count: u64, check: impl Fn(Isa, &mut Rng) + std::panic::RefUnwindSafe) {
    let available = Isa::available();
    let has_none = cfg!(target_arch = "x86_64") && available.is_empty();
    assert!(
        !has_none,
        "no kernel ran: this CPU has no AVX2, or it was not detected"
    );
    for isa in available {
        for seed in 0..count {
            let isa = isa.for_threads([2, 64][seed as usize % 2]);
            let result = std::panic::catch_unwind(|| check(isa, &mut Rng::with_seed(seed)));
            assert!(result.is_ok(), "with {} and seed {seed}", isa.name());
        }
    }
}

/// Runs the chunks in a random order.
pub fn run(op: &dyn Op, rng: &mut Rng) {
    let mut chunks: Vec<_> = (0..op.chunks()).collect();
    rng.shuffle(&mut chunks);
    // SAFETY: each test keeps its arrays alive, and uses one thread.
    chunks
        .into_iter()
        .for_each(|chunk| unsafe { op.run(chunk) });
}

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub fn uniform(rng: &mut Rng, limit: f64) -> f64 {
    (2.0 * rng.f64() - 1.0) * limit
}

pub fn places([a, b, c, d]: [usize; 4]) -> impl Iterator<Item = [usize; 4]> {
    (0..a * b * c * d).map(move |at| [at % a, at / a % b, at / a / b % c, at / a / b / c])
}

#[track_caller]
pub fn assert_close(got: f64, wanted: f64, tolerance: f64) {
    assert!(
        (got - wanted).abs() <= tolerance,
        "{got} is not within {tolerance} of {wanted}"
    );
}

pub struct Array {
    memory: Vec<u32>,
    pub tensor: Tensor,
}

impl Array {
    /// Holds no values yet. `gap` is the bytes between rows.
    pub fn new(element: Element, shape: [usize; 4], gap: usize) -> Self {
        let mut tensor = Tensor::contiguous(std::ptr::null_mut(), element, shape);
        tensor.strides[1] += gap;
        tensor.strides[2] = tensor.strides[1] * shape[1];
        tensor.strides[3] = tensor.strides[2] * shape[2];
        let mut memory = vec![u32::from_ne_bytes([GAP; 4]); tensor.strides[3] * shape[3] / 4 + 32];
        tensor.data = memory.as_mut_ptr().cast();
        Self { memory, tensor }
    }

    pub fn output(shape: [usize; 4], rng: &mut Rng) -> Self {
        Self::new(Element::F32, shape, 4 * rng.usize(..3))
    }

    pub fn random(shape: [usize; 4], limit: f64, rng: &mut Rng) -> Self {
        Self::output(shape, rng).filled(|_| uniform(rng, limit))
    }

    /// Q8_0 takes values up to ±4.
    pub fn filled(mut self, mut value: impl FnMut([usize; 4]) -> f64) -> Self {
        places(self.tensor.shape).for_each(|place| self.set(place, value(place)));
        self
    }

    fn bytes<const N: usize>(&self, [_, b, c, d]: [usize; 4], offset: usize) -> *mut [u8; N] {
        let [_, x, y, z] = self.tensor.strides;
        let offset = b * x + c * y + d * z + offset;
        assert!(offset + N <= 4 * self.memory.len());
        self.tensor.data.wrapping_add(offset).cast()
    }

    pub fn set(&mut self, place: [usize; 4], value: f64) {
        let at = place[0];
        // SAFETY: `bytes` checks the range.
        unsafe {
            match self.tensor.element {
                Element::F32 => *self.bytes(place, 4 * at) = (value as f32).to_le_bytes(),
                Element::F16 => *self.bytes(place, 2 * at) = f16::from_f64(value).to_le_bytes(),
                Element::Q8_0 => {
                    let scale = f16::from_f64((1 + (at / 32 + place[1]) % 3) as f64 / 32.0);
                    *self.bytes(place, at / 32 * 34) = if value.is_nan() {
                        [GAP; 2]
                    } else {
                        scale.to_le_bytes()
                    };
                    *self.bytes(place, at / 32 * 34 + 2 + at % 32) =
                        ((value / scale.to_f64()) as i8).to_le_bytes();
                }
            }
        }
    }

    pub fn get(&self, place: [usize; 4]) -> f64 {
        let at = place[0];
        // SAFETY: `bytes` checks the range.
        unsafe {
            match self.tensor.element {
                Element::F32 => f32::from_le_bytes(*self.bytes(place, 4 * at)).into(),
                Element::F16 => f16::from_le_bytes(*self.bytes(place, 2 * at)).into(),
                Element::Q8_0 => {
                    let byte = i8::from_le_bytes(*self.bytes(place, at / 32 * 34 + 2 + at % 32));
                    f16::from_le_bytes(*self.bytes(place, at / 32 * 34)).to_f64() * f64::from(byte)
                }
            }
        }
    }

    pub fn row(&self, [b, c, d]: [usize; 3]) -> Vec<f64> {
        (0..self.tensor.shape[0])
            .map(|at| self.get([at, b, c, d]))
            .collect()
    }

    /// Checks each value against a wanted one and its tolerance, and that nothing else was written.
    #[track_caller]
    pub fn assert_is(&self, wanted: impl Fn([usize; 4]) -> (f64, f64)) {
        for place in places(self.tensor.shape) {
            let (value, tolerance) = wanted(place);
            assert_close(self.get(place), value, tolerance);
        }
        let written = self
            .memory
            .iter()
            .filter(|word| word.to_ne_bytes() != [GAP; 4]);
        assert_eq!(written.count(), self.tensor.shape.iter().product());
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
