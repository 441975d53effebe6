use fastrand::Rng;
use half::f16;
use kernels::{Element, Function, Norm, Pairing, copy, gelu, layer_norm, map, rms_norm, rotate};

use crate::support::{Array, dot, for_seeds, pick, places, run, uniform};

fn odd_shape(rng: &mut Rng) -> [usize; 4] {
    match rng.u8(..8) {
        0 => [rng.usize(8000..20_000), 2, 1, 1],
        _ => [
            rng.usize(1..200),
            rng.usize(1..20),
            rng.usize(1..5),
            rng.usize(1..3),
        ],
    }
}

fn any_limit(rng: &mut Rng) -> f64 {
    pick(rng, &[1.0, 20.0, 300.0, 1e-15, 1e15, 0.0])
}

#[test]
fn functions_are_applied_value_by_value() {
    use Function::{Add, Multiply, Sigmoid, Silu, SwiGlu};
    for_seeds(200, |isa, rng| {
        let (function, shape) = (
            pick(rng, &[Add, Multiply, SwiGlu, Silu, Sigmoid]),
            odd_shape(rng),
        );
        let repeated = [
            shape[0],
            pick(rng, &[1, shape[1]]),
            pick(rng, &[1, shape[2]]),
            1,
        ];
        let (a, b) = (
            Array::random(shape, any_limit(rng), rng),
            Array::random(repeated, 2.0, rng),
        );
        let output = Array::output(shape, rng);
        run(
            &*map(isa, function, [a.tensor, b.tensor], output.tensor).unwrap(),
            rng,
        );
        output.assert_is(|place| {
            let (a, b) = (
                a.get(place),
                b.get(std::array::from_fn(|axis| place[axis] % repeated[axis])),
            );
            let sigmoid = 1.0 / (1.0 + (-a).exp());
            let wanted = match function {
                Add => a + b,
                Multiply => a * b,
                SwiGlu => a * sigmoid * b,
                Silu => a * sigmoid,
                Sigmoid => sigmoid,
            };
            (wanted, 1e-5 * wanted.abs() + 1e-20)
        });
    });
}

#[test]
fn gelu_follows_its_form_with_tanh() {
    for_seeds(50, |isa, rng| {
        let shape = odd_shape(rng);
        let a = Array::random(shape, any_limit(rng), rng);
        let b = rng.bool().then(|| Array::random(shape, 2.0, rng));
        let (gate, output) = (b.as_ref().map(|it| it.tensor), Array::output(shape, rng));
        run(&*gelu(isa, a.tensor, gate, output.tensor).unwrap(), rng);
        output.assert_is(|place| {
            let (x, factor) = (a.get(place), b.as_ref().map_or(1.0, |it| it.get(place)));
            let inner = std::f64::consts::FRAC_2_PI.sqrt() * (x + 0.044715 * x.powi(3));
            let wanted = 0.5 * x * (1.0 + inner.tanh()) * factor;
            (wanted, 1e-5 * wanted.abs() + 1e-7 * x.abs().min(1.0))
        });
    });
}

#[test]
fn a_layer_norm_standardizes_rows_that_are_far_from_zero() {
    for_seeds(50, |isa, rng| {
        let (shape, offset) = (odd_shape(rng), pick(rng, &[0.0, -100.0]));
        let input = Array::output(shape, rng).filled(|_| offset + uniform(rng, 1.0));
        let [weights, biases] = [(); 2].map(|()| Array::random([shape[0], 1, 1, 1], 2.0, rng));
        let output = Array::output(shape, rng);
        let of = Norm {
            input: input.tensor,
            epsilon: 1e-2,
            factor: 1.0,
            weights: Some(weights.tensor),
            output: output.tensor,
        };
        run(&*layer_norm(isa, of, Some(biases.tensor)).unwrap(), rng);
        let moments = std::cell::Cell::new((0.0, 0.0));
        output.assert_is(|place @ [at, b, c, d]| {
            if at == 0 {
                let (row, count) = (input.row([b, c, d]), shape[0] as f64);
                let mean = row.iter().sum::<f64>() / count;
                moments.set((mean, dot(&row, &row) / count - mean * mean));
            }
            let ((mean, variance), column) = (moments.get(), [at, 0, 0, 0]);
            let standard = (input.get(place) - mean) / (variance + 1e-2).sqrt();
            let wanted = standard * weights.get(column) + biases.get(column);
            (wanted, 1e-5 * (2.0 + offset.abs()))
        });
    });
}

#[test]
fn a_norm_divides_by_the_root_mean_square() {
    for_seeds(100, |isa, rng| {
        let shape = odd_shape(rng);
        let (input, output) = (
            Array::random(shape, any_limit(rng), rng),
            Array::output(shape, rng),
        );
        let weights = rng
            .bool()
            .then(|| Array::random([shape[0], 1, 1, 1], 2.0, rng));
        let of = Norm {
            input: input.tensor,
            epsilon: 1e-6,
            factor: 0.5,
            weights: weights.as_ref().map(|it| it.tensor),
            output: output.tensor,
        };
        run(&*rms_norm(isa, of).unwrap(), rng);
        let root = std::cell::Cell::new(0.0);
        output.assert_is(|place @ [at, b, c, d]| {
            if at == 0 {
                let row = input.row([b, c, d]);
                root.set((dot(&row, &row) / shape[0] as f64 + 1e-6).sqrt());
            }
            let wanted = 0.5 * input.get(place) / root.get()
                * weights.as_ref().map_or(1.0, |it| it.get([at, 0, 0, 0]));
            (wanted, 1e-5 * wanted.abs())
        });
    });
}

#[test]
fn a_rotation_turns_each_pair_by_its_angle() {
    for_seeds(100, |isa, rng| {
        let (pairs, pairing) = (
            rng.usize(1..70),
            pick(rng, &[Pairing::Neighbours, Pairing::Halves]),
        );
        let shape = [
            2 * pairs + rng.usize(..9),
            rng.usize(1..9),
            rng.usize(1..30),
            rng.usize(1..3),
        ];
        // The pair of a value, whether it is the second, and the place of the other.
        let locate = |at: usize| match pairing {
            Pairing::Neighbours => (at / 2, at % 2 == 1, at ^ 1),
            Pairing::Halves => (at % pairs, at >= pairs, (at + pairs) % (2 * pairs)),
        };
        let angle = |pair: usize, token: usize| (token + 1) as f64 * 0.9f64.powi(pair as i32);
        let table = Array::output([2 * pairs, 1, shape[2], 1], rng).filled(|[at, _, token, _]| {
            let (pair, is_second, _) = locate(at);
            if is_second {
                angle(pair, token).sin()
            } else {
                angle(pair, token).cos()
            }
        });
        let limit = any_limit(rng);
        let (input, output) = (Array::random(shape, limit, rng), Array::output(shape, rng));
        run(
            &*rotate(isa, pairing, input.tensor, table.tensor, output.tensor).unwrap(),
            rng,
        );
        output.assert_is(|place @ [at, head, token, last]| {
            if at >= 2 * pairs {
                return (input.get(place), 0.0);
            }
            let (pair, is_second, other) = locate(at);
            let (sin, cos) = angle(pair, token).sin_cos();
            let turned = sin * input.get([other, head, token, last]);
            (
                cos * input.get(place) + if is_second { turned } else { -turned },
                1e-6 * limit,
            )
        });
    });
}

#[test]
fn a_copy_follows_any_strides() {
    for_seeds(100, |isa, rng| {
        let (shape @ [a, b, c, d], transposes) = (odd_shape(rng), rng.bool());
        let from = Array::random(shape, 1.0, rng);
        let to = Array::output(if transposes { [b, a, c, d] } else { shape }, rng);
        let seen = if transposes {
            to.tensor.transposed()
        } else {
            to.tensor
        };
        run(&*copy(isa, from.tensor, seen).unwrap(), rng);
        to.assert_is(|place @ [a, b, c, d]| {
            (from.get(if transposes { [b, a, c, d] } else { place }), 0.0)
        });
    });
}

#[test]
fn a_copy_to_f16_rounds_to_the_nearest() {
    for_seeds(30, |isa, rng| {
        let [a, b, c, d] = odd_shape(rng);
        let shape = [a.next_multiple_of(16), b, c, d];
        let from = Array::random(shape, pick(rng, &[1e-5, 1.0, 1e5]), rng);
        let to = Array::new(Element::F16, shape, 4 * rng.usize(..3));
        run(&*copy(isa, from.tensor, to.tensor).unwrap(), rng);
        for place in places(shape) {
            let nearest = f16::from_f32(from.get(place) as f32);
            assert_eq!(to.get(place), nearest.to_f64());
        }
    });
}

#[test]
fn tensors_that_partly_overlap_are_not_covered() {
    for_seeds(1, |isa, rng| {
        let array = Array::random([32, 4, 1, 1], 1.0, rng);
        let (whole, mut shifted) = (array.tensor, array.tensor);
        shifted.data = shifted.data.wrapping_add(4);
        assert!(map(isa, Function::Add, [whole; 2], whole).is_some());
        assert!(map(isa, Function::Add, [whole; 2], shifted).is_none());
        assert!(copy(isa, whole, shifted).is_none());
    });
}
