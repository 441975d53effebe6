use kernels::{DeltaNet, Element, Tensor, convolution, delta_net};

use crate::support::{Array, assert_close, dot, for_seeds, pick, places, run, uniform};

#[test]
fn a_delta_net_follows_its_recurrence() {
    for_seeds(70, |isa, rng| {
        let (size, key_heads, sequences) = (
            pick(rng, &[16, 32, 48, 80]),
            rng.usize(1..3),
            rng.usize(1..3),
        );
        let (heads, tokens) = (
            key_heads * rng.usize(1..3),
            pick(rng, &[1, 2, 3, 4, 5, 9, 33]),
        );
        let [queries, keys] = [(); 2].map(|()| {
            Array::random(
                [size, key_heads, tokens, sequences],
                (size as f64).sqrt().recip(),
                rng,
            )
        });
        let limit = pick(rng, &[1.0, 1e-10, 1e10]);
        let values = Array::random([size, heads, tokens, sequences], limit, rng);
        let gates = Array::output([1, heads, tokens, sequences], rng)
            .filled(|_| -rng.f64() * pick(rng, &[0.0, 0.1, 1.0, 200.0]));
        let betas = Array::output([1, heads, tokens, sequences], rng).filled(|_| rng.f64());
        let shape = [size, size, heads, sequences];
        let before = Array::new(Element::F32, shape, 0).filled(|_| uniform(rng, limit));
        let snapshots = rng.usize(..3).min(tokens - 1);
        let after = Array::new(
            Element::F32,
            [size, size, heads, sequences * (1 + snapshots)],
            0,
        );
        let (after, is_in_place) = (
            after.filled(|[a, b, c, d]| before.get([a, b, c, d % sequences])),
            rng.bool(),
        );
        let (output, new_state) = (
            Array::output(values.tensor.shape, rng),
            Tensor {
                shape,
                ..after.tensor
            },
        );
        let of = DeltaNet {
            queries: queries.tensor,
            keys: keys.tensor,
            values: values.tensor,
            gates: gates.tensor,
            betas: betas.tensor,
            state: if is_in_place {
                new_state
            } else {
                before.tensor
            },
            new_state,
            snapshots: (snapshots, new_state.extent().len()),
            output: output.tensor,
        };
        run(&*delta_net(isa, of).unwrap(), rng);

        for [row, head, sequence, _] in places([size, heads, sequences, 1]) {
            let mut state = before.row([row, head, sequence]);
            for token in 0..tokens {
                let [query, key] =
                    [&queries, &keys].map(|it| it.row([head % key_heads, token, sequence]));
                let [gate, beta] = [&gates, &betas].map(|it| it.get([0, head, token, sequence]));
                state.iter_mut().for_each(|it| *it *= gate.exp());
                let change = beta * (values.get([row, head, token, sequence]) - dot(&state, &key));
                state
                    .iter_mut()
                    .zip(&key)
                    .for_each(|(it, key)| *it += change * key);
                let wanted = dot(&state, &query) / (size as f64).sqrt();
                assert_close(
                    output.get([row, head, token, sequence]),
                    wanted,
                    1e-5 * limit,
                );
                let age = tokens - 1 - token;
                if age <= snapshots {
                    let got = after.row([row, head, age * sequences + sequence]);
                    got.iter()
                        .zip(&state)
                        .for_each(|(got, wanted)| assert_close(*got, *wanted, 1e-5 * limit));
                }
            }
        }
        let odd = DeltaNet {
            gates: values.tensor,
            ..of
        };
        assert!(
            delta_net(isa, odd).is_none(),
            "a gate for each channel is not covered"
        );
    });
}

#[test]
fn a_convolution_sums_the_taps_of_each_channel() {
    for_seeds(70, |isa, rng| {
        let (channels, tokens, sequences, taps) = (
            rng.usize(1..600),
            rng.usize(1..20),
            rng.usize(1..3),
            rng.usize(1..10),
        );
        let (limit, with_silu) = (pick(rng, &[1.0, 1e-10, 1e10]), rng.bool());
        let input = Array::random([channels, taps - 1 + tokens, sequences, 1], limit, rng);
        let weights = Array::random([taps, channels, 1, 1], 1.0, rng);
        let output = Array::output([channels, tokens, sequences, 1], rng);
        let Some(op) = convolution(isa, input.tensor, weights.tensor, with_silu, output.tensor)
        else {
            return assert!(taps > 8);
        };
        run(&*op, rng);
        output.assert_is(|[channel, token, sequence, _]| {
            let tap = |tap| {
                weights.get([tap, channel, 0, 0]) * input.get([channel, token + tap, sequence, 0])
            };
            let sum: f64 = (0..taps).map(tap).sum();
            (
                if with_silu {
                    sum / (1.0 + (-sum).exp())
                } else {
                    sum
                },
                1e-5 * limit,
            )
        });
    });
}
