use fastrand::Rng;
use half::{bf16, f16};
use kernels::{Element, Half, HalfActivations, HalfWeights, Isa, Scratch, half_product};

use crate::support::{Array, dot, for_seeds, pick, run, uniform};

struct Matrix {
    kind: Half,
    columns: usize,
    bits: Vec<u16>,
    biases: Option<Array>,
}

impl Matrix {
    fn filled([columns, rows]: [usize; 2], kind: Half, mut value: impl FnMut() -> f64) -> Self {
        let bits = (0..rows * columns).map(|_| match kind {
            Half::F16 => f16::from_f64(value()).to_bits(),
            Half::Bf16 => bf16::from_f64(value()).to_bits(),
        });
        Self {
            kind,
            columns,
            bits: bits.collect(),
            biases: None,
        }
    }

    fn random(rng: &mut Rng) -> Self {
        let shape = [16 * rng.usize(1..80), 16 * rng.usize(1..5)];
        let (kind, limit) = (
            pick(rng, &[Half::F16, Half::Bf16]),
            pick(rng, &[1.0, 1e-6, 6e4]),
        );
        Self::filled(shape, kind, || uniform(rng, limit))
    }

    fn rows(&self) -> Vec<Vec<f64>> {
        let value = |&bits: &u16| match self.kind {
            Half::F16 => f16::from_bits(bits).to_f64(),
            Half::Bf16 => bf16::from_bits(bits).to_f64(),
        };
        let rows = self.bits.chunks(self.columns);
        rows.map(|row| row.iter().map(value).collect()).collect()
    }

    fn times(&self, isa: Isa, input: &Array, rng: &mut Rng) -> Option<Array> {
        let ([_, a, b, c], rows) = (input.tensor.shape, self.bits.len() / self.columns);
        let (output, mut scratch) = (
            Array::new(Element::F32, [rows, a, b, c], 0),
            Scratch::default(),
        );
        let weights = HalfWeights {
            data: self.bits.as_ptr(),
            kind: self.kind,
            rows,
            columns: self.columns,
        };
        let (activations, rounding) = HalfActivations::of(isa, input.tensor, &mut scratch)?;
        run(&*rounding, rng);
        let biases = self.biases.as_ref().map(|it| it.tensor);
        run(
            &*half_product(weights, biases, activations, output.tensor)?,
            rng,
        );
        Some(output)
    }

    /// `tolerance` is a share of the product of the two rows' lengths.
    #[track_caller]
    fn assert_multiplies(&self, isa: Isa, input: &Array, tolerance: f64, rng: &mut Rng) {
        let rows = self.rows();
        self.times(isa, input, rng)
            .unwrap()
            .assert_is(|[row, a, b, c]| {
                let (weights, token) = (&rows[row], input.row([a, b, c]));
                let lengths = (dot(weights, weights) * dot(&token, &token)).sqrt();
                let bias = self
                    .biases
                    .as_ref()
                    .map_or(0.0, |it| it.get([row, 0, 0, 0]));
                (
                    dot(weights, &token) + bias,
                    tolerance * (lengths + bias.abs()),
                )
            });
    }
}

#[test]
fn a_product_is_off_by_no_more_than_the_rounding_to_16_bits() {
    for_seeds(24, |isa, rng| {
        let (mut matrix, limit) = (Matrix::random(rng), pick(rng, &[1.0, 1e-9, 1e12, 0.0]));
        let shape = [matrix.columns, rng.usize(12..50), rng.usize(1..3), 1];
        let input = Array::random(shape, limit, rng);
        matrix.assert_multiplies(isa, &input, 5e-5, rng);
        // Only now, since they would hide an error in a small product.
        let rows = matrix.bits.len() / matrix.columns;
        matrix.biases = Some(Array::random([rows, 1, 1, 1], 9.0, rng));
        matrix.assert_multiplies(isa, &input, 5e-5, rng);
    });
}

#[test]
fn rows_that_point_the_same_way_do_not_overflow() {
    for_seeds(16, |isa, rng| {
        let (columns, sign) = (16 * rng.usize(1..70), pick(rng, &[1.0, -1.0]));
        // Equal values have the greatest sum, and a single one the greatest product.
        let period = pick(rng, &[1, 16, columns / 2, columns]);
        let mut places = (0..).map(|at| f64::from(at % period == 0));
        let matrix = Matrix::filled([columns, 16], Half::F16, || places.next().unwrap());
        let input = Array::output([columns, 12, 1, 1], rng)
            .filled(|[at, ..]| sign * f64::from(at % period == 0));
        matrix.assert_multiplies(isa, &input, 6e-4, rng);
    });
}

#[test]
fn a_token_gives_the_same_bits_in_any_batch_and_a_bad_one_spoils_only_itself() {
    for_seeds(16, |isa, rng| {
        let (matrix, tokens) = (Matrix::random(rng), rng.usize(13..130));
        let mut batch = Array::random([matrix.columns, tokens, 1, 1], 1.0, rng);
        let (good, bad) = (rng.usize(1..tokens), pick(rng, &[f64::NAN, f64::INFINITY]));
        batch.set([rng.usize(..matrix.columns), 0, 0, 0], bad);
        let copies = Array::output([matrix.columns, 12, 1, 1], rng)
            .filled(|[at, ..]| batch.get([at, good, 0, 0]));
        let [together, apart] = [batch, copies].map(|it| matrix.times(isa, &it, rng).unwrap());
        assert_eq!(together.row([good, 0, 0]), apart.row([0; 3]));
        assert!(together.row([0; 3]).iter().all(|it| !it.is_finite()));
    });
}

#[test]
fn few_tokens_and_broken_vectors_are_not_covered() {
    for_seeds(1, |isa, rng| {
        for (shape, [columns, tokens]) in [
            ([32, 16], [32, 11]),
            ([36, 16], [36, 12]),
            ([32, 20], [32, 12]),
            ([32, 16], [48, 12]),
        ] {
            let input = Array::random([columns, tokens, 1, 1], 1.0, rng);
            let matrix = Matrix::filled(shape, Half::F16, || 1.0);
            assert!(matrix.times(isa, &input, rng).is_none());
        }
    });
}
