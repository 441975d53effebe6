use fastrand::Rng;
use half::f16;
use kernels::{Activations, Choices, Element, Isa, Packing, Quant, Scratch, product};

use crate::support::{Array, dot, for_seeds, pick, run, uniform};

const NON_LINEAR: [f64; 16] = [
    -127., -104., -83., -65., -49., -35., -22., -10., 1., 13., 25., 38., 53., 69., 89., 113.,
];

/// Where a block has its f16 scales.
fn scale_places(format: Quant) -> &'static [usize] {
    match format.name() {
        "Q4_0" | "Q5_0" | "Q8_0" | "IQ4_NL" | "IQ4_XS" => &[0],
        "MXFP4" => &[],
        "Q6_K" => &[208],
        "Q4_1" | "Q5_1" | "Q4_K" | "Q5_K" => &[0, 2],
        other => panic!("{other} has no reference"),
    }
}

/// One weight of a block, as its scaled bits and the offset on them.
fn weight(format: Quant, block: &[u8], at: usize) -> (f64, f64) {
    let scale = |at: usize| f16::from_le_bytes([block[at], block[at + 1]]).to_f64();
    let nibble = |start: usize| f64::from(block[start + at % 16] >> (at / 16 * 4) & 15);
    let fifth = |start: usize| f64::from(block[start + at / 8] >> (at % 8) & 1) * 16.0;
    match format.name() {
        "Q4_0" => (scale(0) * nibble(2), scale(0) * -8.0),
        "Q4_1" => (scale(0) * nibble(4), scale(2)),
        "Q5_0" => (scale(0) * (nibble(6) + fifth(2)), scale(0) * -16.0),
        "Q5_1" => (scale(0) * (nibble(8) + fifth(4)), scale(2)),
        "Q8_0" => (
            scale(0) * (f64::from(block[2 + at] as i8) + 128.0),
            scale(0) * -128.0,
        ),
        "Q4_K" | "Q5_K" => {
            let (part, six) = (at / 32, &block[4..16]);
            let (factor, minimum) = match part {
                0..4 => (six[part] & 63, six[part + 4] & 63),
                _ => (
                    six[part + 4] & 15 | six[part - 4] >> 6 << 4,
                    six[part + 4] >> 4 | six[part] >> 6 << 4,
                ),
            };
            let (start, high) = if format.name() == "Q5_K" {
                (48, block[16 + at % 32] >> part & 1)
            } else {
                (16, 0)
            };
            let bits = block[start + at / 64 * 32 + at % 32] >> (part % 2 * 4) & 15 | high << 4;
            (
                scale(0) * f64::from(factor) * f64::from(bits),
                -scale(2) * f64::from(minimum),
            )
        }
        "Q6_K" => {
            let low = block[at / 128 * 64 + at % 64] >> (at % 128 / 64 * 4) & 15;
            let high = block[128 + at / 128 * 32 + at % 32] >> (at % 128 / 32 * 2) & 3;
            let factor = scale(208) * f64::from(block[192 + at / 16] as i8);
            (factor * f64::from(low | high << 4), factor * -32.0)
        }
        "IQ4_NL" => (
            scale(0) * (NON_LINEAR[nibble(2) as usize] + 128.0),
            scale(0) * -128.0,
        ),
        "IQ4_XS" => {
            let part = at / 32;
            let low = block[4 + part / 2] >> (part % 2 * 4) & 15;
            let high = block[2 + part / 4] >> (part % 4 * 2) & 3;
            let factor = scale(0) * (f64::from(low | high << 4) - 32.0);
            let bits = block[8 + 16 * part + at % 16] >> (at % 32 / 16 * 4) & 15;
            (
                factor * (NON_LINEAR[usize::from(bits)] + 128.0),
                factor * -128.0,
            )
        }
        "MXFP4" => {
            // A sign, two bits of exponent and one of mantissa.
            let (bits, power) = (nibble(1) as i32, 2f64.powi(i32::from(block[0]) - 127));
            let size = match (bits >> 1 & 3, f64::from(bits & 1)) {
                (0, mantissa) => mantissa / 2.0,
                (exponent, mantissa) => (1.0 + mantissa / 2.0) * 2f64.powi(exponent - 1),
            };
            let value = if bits < 8 { size } else { -size };
            (power * (value + 6.0), power * -6.0)
        }
        other => panic!("{other} has no reference"),
    }
}

fn named(name: &str) -> Quant {
    *Quant::all().iter().find(|it| it.name() == name).unwrap()
}

struct Matrix {
    format: Quant,
    rows: usize,
    columns: usize,
    plain: Vec<u8>,
}

impl Matrix {
    fn random(format: Quant, rows: usize, blocks: usize, rng: &mut Rng) -> Self {
        let mut plain = vec![0; rows * blocks * format.block_bytes()];
        for block in plain.chunks_mut(format.block_bytes()) {
            // The largest bits everywhere are what would overflow a 16-bit sum.
            match rng.u8(..8) {
                0 => block.fill(pick(rng, &[0x00, 0x7F, 0x80, 0xFF])),
                _ => rng.fill(block),
            }
            if format.name() == "MXFP4" {
                block[0] = rng.u8(107..143);
            }
            for &at in scale_places(format) {
                let limit = pick(rng, &[1.0, 1.0, 1.0, 0.0, 1e-6, 65_000.0]);
                block[at..at + 2]
                    .copy_from_slice(&f16::from_f64(uniform(rng, limit)).to_le_bytes());
            }
        }
        Self {
            format,
            rows,
            columns: blocks * format.block_size(),
            plain,
        }
    }

    /// Each weight, and the size of what it is summed from.
    fn row(&self, row: usize) -> (Vec<f64>, Vec<f64>) {
        let (size, bytes) = (self.format.block_size(), self.format.block_bytes());
        let parts = |at: usize| {
            weight(
                self.format,
                &self.plain[(row * self.columns + at) / size * bytes..],
                at % size,
            )
        };
        (0..self.columns)
            .map(parts)
            .map(|(a, b)| (a + b, a.abs() + b.abs()))
            .unzip()
    }

    fn times(&self, isa: Isa, input: &Array, rng: &mut Rng) -> Array {
        multiply(isa, std::slice::from_ref(self), input, None, rng)
    }
}

fn multiply(
    isa: Isa,
    matrices: &[Matrix],
    input: &Array,
    choices: Option<Choices>,
    rng: &mut Rng,
) -> Array {
    let Matrix {
        format,
        rows,
        columns,
        ..
    } = matrices[0];
    let packing = Packing::of(isa, format, rows, columns).unwrap();
    let mut packed = vec![0xFF; packing.bytes() * matrices.len()];
    for (matrix, packed) in matrices.iter().zip(packed.chunks_mut(packing.bytes())) {
        packing.pack(&matrix.plain, packed);
    }
    let [_, a, b, c] = input.tensor.shape;
    let output = Array::new(
        Element::F32,
        [rows, choices.map_or(a, |it| it.per_token), b, c],
        0,
    );
    let mut scratch = Scratch::default();
    let (activations, mut ops) =
        Activations::of(isa, input.tensor, choices, format, &mut scratch).unwrap();
    ops.push(product(packing, packed.as_ptr(), activations, output.tensor).unwrap());
    ops.iter().for_each(|op| run(&**op, rng));
    output
}

/// Whole multiples of a step, up to 127 in each block, so that rounding to bytes changes nothing.
fn exact_input(shape: [usize; 4], block_size: usize, rng: &mut Rng) -> Array {
    let (mut step, mut constant) = (0.0, None);
    Array::output(shape, rng).filled(|[at, ..]| {
        if at % block_size == 0 {
            step = pick(rng, &[1.0, -1.0]) * 2f64.powi(pick(rng, &[0, 0, -3, -40, 40]));
            constant = (rng.u8(..6) == 0).then_some(127);
            return 127.0 * step;
        }
        f64::from(constant.unwrap_or(rng.i8(-127..))) * step
    })
}

#[test]
fn a_product_is_exact_for_activations_that_fit_bytes_at_every_batch_size() {
    for_seeds(2, |isa, rng| {
        for (format, tokens) in Quant::all()
            .iter()
            .copied()
            .flat_map(|format| (1..=70).map(move |tokens| (format, tokens)))
        {
            let matrix = Matrix::random(format, rng.usize(1..40), rng.usize(1..4), rng);
            let input = exact_input([matrix.columns, tokens, 1, 1], format.block_size(), rng);
            let rows: Vec<_> = (0..matrix.rows).map(|row| matrix.row(row)).collect();
            let inputs: Vec<_> = (0..tokens).map(|token| input.row([token, 0, 0])).collect();
            matrix
                .times(isa, &input, rng)
                .assert_is(|[row, token, ..]| {
                    let size: f64 = rows[row]
                        .1
                        .iter()
                        .zip(&inputs[token])
                        .map(|(a, b)| a * b.abs())
                        .sum();
                    (dot(&rows[row].0, &inputs[token]), 1e-6 * size)
                });
        }
    });
}

#[test]
fn any_activations_are_off_by_at_most_their_rounding() {
    for_seeds(48, |isa, rng| {
        let format = pick(rng, Quant::all());
        // Large enough for several chunks.
        let matrix = Matrix::random(
            format,
            rng.usize(1..150),
            rng.usize(1..=4096 / format.block_size()),
            rng,
        );
        let limit = pick(rng, &[1.0, 1e-20, 1e20, 0.0]);
        let input = Array::random(
            [matrix.columns, rng.usize(1..4), rng.usize(1..3), 1],
            limit,
            rng,
        );
        matrix.times(isa, &input, rng).assert_is(|[row, a, b, _]| {
            let (weights, sizes) = matrix.row(row);
            let rounding = dot(&weights, &weights).sqrt() * limit / 127.0 * 2.0;
            (
                dot(&weights, &input.row([a, b, 0])),
                rounding + 1e-6 * limit * sizes.iter().sum::<f64>(),
            )
        });
    });
}

#[test]
fn a_token_gives_the_same_bits_in_any_batch_and_a_bad_one_spoils_only_itself() {
    for_seeds(64, |isa, rng| {
        let (format, tokens) = (pick(rng, Quant::all()), rng.usize(2..70));
        let matrix = Matrix::random(format, rng.usize(1..40), rng.usize(1..4), rng);
        let mut batch = Array::random([matrix.columns, tokens, 1, 1], 1.0, rng);
        let (good, bad) = (rng.usize(1..tokens), 0);
        batch.set(
            [rng.usize(..matrix.columns), bad, 0, 0],
            pick(rng, &[f64::NAN, f64::INFINITY]),
        );
        let alone = Array::output([matrix.columns, 1, 1, 1], rng)
            .filled(|[at, ..]| batch.get([at, good, 0, 0]));
        let together = matrix.times(isa, &batch, rng);
        assert_eq!(
            together.row([good, 0, 0]),
            matrix.times(isa, &alone, rng).row([0; 3])
        );
        assert!(together.row([bad, 0, 0]).iter().all(|it| it.is_nan()));
    });
}

#[test]
fn each_token_is_multiplied_with_the_experts_that_it_chose() {
    for_seeds(64, |isa, rng| {
        let (format, rows, blocks) = (pick(rng, Quant::all()), rng.usize(1..40), rng.usize(1..3));
        let experts: Vec<_> = (0..rng.usize(1..12))
            .map(|_| Matrix::random(format, rows, blocks, rng))
            .collect();
        let (per_token, tokens) = (rng.usize(1..5), pick(rng, &[1, 2, 5, 33, 70]));
        let stride = per_token + rng.usize(..3);
        let ids: Vec<_> = (0..tokens * stride)
            .map(|_| rng.i32(-1..=experts.len() as i32))
            .collect();
        let choices = Choices {
            ids: ids.as_ptr(),
            per_token,
            tokens,
            stride,
            experts: experts.len(),
        };
        let inputs = pick(rng, &[1, per_token]);
        let input = Array::random([experts[0].columns, inputs, tokens, 1], 1.0, rng);
        let alone: Vec<_> = experts
            .iter()
            .map(|expert| expert.times(isa, &input, rng))
            .collect();
        multiply(isa, &experts, &input, Some(choices), rng).assert_is(|[row, choice, token, _]| {
            let chosen = alone.get(ids[token * stride + choice] as usize);
            (
                chosen.map_or(0.0, |it| it.get([row, choice % inputs, token, 0])),
                0.0,
            )
        });
    });
}

#[test]
fn unpacking_gives_the_bytes_of_the_file() {
    for_seeds(64, |isa, rng| {
        let matrix = Matrix::random(
            pick(rng, Quant::all()),
            rng.usize(1..40),
            rng.usize(1..6),
            rng,
        );
        let packing = Packing::of(isa, matrix.format, matrix.rows, matrix.columns).unwrap();
        let (mut packed, mut plain) = (vec![0; packing.bytes()], vec![0; matrix.plain.len()]);
        packing.pack(&matrix.plain, &mut packed);
        packing.unpack(&packed, &mut plain);
        assert_eq!(plain, matrix.plain);
    });
}

#[test]
fn shapes_that_disagree_are_not_covered() {
    for_seeds(1, |isa, rng| {
        assert!(Packing::of(isa, named("Q4_K"), 8, 576).is_none());
        assert!(Packing::of(isa, named("Q4_0"), 0, 32).is_none());
        let (packing, mut scratch) = (
            Packing::of(isa, named("Q4_0"), 8, 256).unwrap(),
            Scratch::default(),
        );
        let mut covers = |input: Array, format, rows| {
            let output = Array::new(Element::F32, [rows, 1, 1, 1], 0);
            Activations::of(isa, input.tensor, None, format, &mut scratch).is_some_and(|(it, _)| {
                product(packing, std::ptr::null(), it, output.tensor).is_some()
            })
        };
        assert!(covers(Array::output([256, 1, 1, 1], rng), named("Q4_0"), 8));
        assert!(!covers(
            Array::output([256, 1, 1, 1], rng),
            named("Q4_0"),
            9
        ));
        assert!(!covers(
            Array::output([256, 1, 1, 1], rng),
            named("Q4_K"),
            8
        ));
        assert!(!covers(
            Array::output([256, 2, 1, 1], rng),
            named("Q4_0"),
            8
        ));
        assert!(!covers(
            Array::output([224, 1, 1, 1], rng),
            named("Q4_0"),
            8
        ));
        assert!(!covers(
            Array::new(Element::F16, [256, 1, 1, 1], 0),
            named("Q4_0"),
            8
        ));
    });
}

#[test]
fn a_layer_has_a_chunk_for_each_of_64_threads() {
    for_seeds(1, |isa, _| {
        let (isa, format) = (isa.for_threads(64), named("Q4_K"));
        for (rows, tokens) in [(2048, 1), (1024, 1), (2048, 512), (256, 512)] {
            let [input, output] =
                [1024, rows].map(|it| Array::new(Element::F32, [it, tokens, 1, 1], 0));
            let mut scratch = Scratch::default();
            let (bytes, _) =
                Activations::of(isa, input.tensor, None, format, &mut scratch).unwrap();
            let packing = Packing::of(isa, format, rows, 1024).unwrap();
            let op = product(packing, std::ptr::null(), bytes, output.tensor).unwrap();
            assert!(op.chunks() >= 64, "{rows} by {tokens}: {}", op.chunks());
        }
    });
}
