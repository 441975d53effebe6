use fastrand::Rng;
use kernels::{Attention, Element, Isa, Scratch, attention};

use crate::support::{Array, dot, for_seeds, pick, places, run, uniform};

struct Case {
    of: Attention,
    queries: Array,
    keys: Array,
    values: Array,
    mask: Option<Array>,
    sinks: Option<Array>,
    output: Array,
}

impl Case {
    fn random(tokens: usize, cells: usize, rng: &mut Rng) -> Self {
        let (kv_heads, streams) = (rng.usize(1..3), rng.usize(1..3));
        let heads = kv_heads * pick(rng, &[1, 2, 3, 4, 7]);
        // Causal, with a window and with cells of nobody, which may hold anything.
        let (window, end) = (pick(rng, &[cells, cells, 40, 1]), rng.usize(0..=cells));
        let has_mask = rng.u8(..8) > 0;
        let is_used = |cell: usize| !has_mask || cell < end;
        let (max_bias, has_holes) = (pick(rng, &[0.0, 0.0, 8.0]), rng.bool());
        let mask = Array::new(
            Element::F16,
            [cells, tokens + rng.usize(..2), 1, streams],
            0,
        )
        .filled(|[cell, token, _, stream]| {
            let age = (end + token)
                .checked_sub(tokens + cell + stream)
                .filter(|age| *age < window);
            match age.filter(|_| is_used(cell) && !(has_holes && cell % 7 == 3)) {
                Some(age) if max_bias > 0.0 => -(age as f64),
                Some(_) => 0.0,
                None => f64::NEG_INFINITY,
            }
        });
        let [keys, values] = [(); 2].map(|()| {
            let (element, size) = (
                pick(rng, &[Element::F16, Element::Q8_0]),
                pick(rng, &[32, 64, 96, 128]),
            );
            let cache = Array::new(
                element,
                [size, cells, kv_heads, streams],
                2 * rng.usize(..3),
            );
            cache.filled(|[_, cell, ..]| {
                if is_used(cell) {
                    uniform(rng, 2.0)
                } else {
                    f64::NAN
                }
            })
        });
        // The larger ones would overflow a softmax that did not take out its peak.
        let limit = pick(rng, &[1.0, 1.0, 0.0, 100.0]);
        let queries = Array::random([keys.tensor.shape[0], tokens, heads, streams], limit, rng);
        let output = Array::output([values.tensor.shape[0], heads, tokens, streams], rng);
        let (mask, sinks) = (
            has_mask.then_some(mask),
            rng.bool()
                .then(|| Array::random([heads, 1, 1, 1], 4.0, rng)),
        );
        let of = Attention {
            queries: queries.tensor,
            keys: keys.tensor,
            values: values.tensor,
            mask: mask.as_ref().map(|it| it.tensor),
            sinks: sinks.as_ref().map(|it| it.tensor),
            scale: 0.25,
            max_bias,
            soft_cap: pick(rng, &[0.0, 0.0, 5.0]),
            output: output.tensor,
        };
        Self {
            of,
            queries,
            keys,
            values,
            mask,
            sinks,
            output,
        }
    }

    fn slope(&self, head: usize) -> f64 {
        let heads = self.of.queries.shape[2];
        let regular = (0..)
            .map(|power| 1 << power)
            .take_while(|it| *it <= heads)
            .last()
            .unwrap();
        let base = 2f64.powf(-f64::from(self.of.max_bias) / regular as f64);
        if head < regular {
            base.powi(head as i32 + 1)
        } else {
            base.sqrt().powi(2 * (head - regular) as i32 + 1)
        }
    }

    fn reference(&self, [_, head, token, stream]: [usize; 4]) -> Vec<f64> {
        let [_, cells, kv_heads, _] = self.of.keys.shape;
        let (kv_head, cap) = (
            head / (self.of.queries.shape[2] / kv_heads),
            f64::from(self.of.soft_cap),
        );
        let query = self.queries.row([token, head, stream]);
        let score = |cell| {
            let mask = self
                .mask
                .as_ref()
                .map_or(0.0, |it| it.get([cell, token, 0, stream]));
            mask.is_finite().then(|| {
                let score =
                    dot(&query, &self.keys.row([cell, kv_head, stream])) * f64::from(self.of.scale);
                (
                    cell,
                    if cap > 0.0 {
                        cap * (score / cap).tanh()
                    } else {
                        score
                    } + mask * self.slope(head),
                )
            })
        };
        let scores: Vec<_> = (0..cells).filter_map(score).collect();
        let sink = self
            .sinks
            .as_ref()
            .map_or(f64::NEG_INFINITY, |it| it.get([head, 0, 0, 0]));
        let peak = scores.iter().map(|it| it.1).fold(sink, f64::max);
        let total = scores.iter().map(|it| (it.1 - peak).exp()).sum::<f64>() + (sink - peak).exp();
        let mut sums = vec![0.0; self.of.values.shape[0]];
        for (cell, score) in scores {
            let (weight, values) = (
                (score - peak).exp() / total,
                self.values.row([cell, kv_head, stream]),
            );
            sums.iter_mut()
                .zip(values)
                .for_each(|(sum, value)| *sum += weight * value);
        }
        sums
    }

    fn check(&self, isa: Isa, rng: &mut Rng) {
        let mut scratch = Scratch::default();
        attention(isa, self.of, &mut scratch)
            .unwrap()
            .iter()
            .for_each(|op| run(&**op, rng));
        let [_, heads, tokens, streams] = self.of.output.shape;
        let rows: Vec<_> = places([1, heads, tokens, streams])
            .map(|place| self.reference(place))
            .collect();
        self.output.assert_is(|[at, head, token, stream]| {
            (rows[(stream * tokens + token) * heads + head][at], 1e-3)
        });
    }
}

#[test]
fn attention_is_right_at_every_batch_size() {
    for_seeds(1, |isa, rng| {
        for tokens in 1..=70 {
            Case::random(tokens, rng.usize(1..90), rng).check(isa, rng);
        }
    });
}

#[test]
fn attention_is_right_over_a_cache_that_is_split() {
    for_seeds(60, |isa, rng| {
        Case::random(pick(rng, &[1, 1, 2, 3, 5, 9]), rng.usize(200..900), rng).check(isa, rng);
    });
}

#[test]
fn other_caches_and_shapes_are_not_covered() {
    for_seeds(1, |isa, rng| {
        let case = Case::random(2, 8, rng);
        let changes: [fn(&mut Attention); 5] = [
            |it| it.keys.element = Element::F32,
            |it| (it.keys.shape[0], it.queries.shape[0]) = (20, 20),
            |it| it.values.shape[1] -= 1,
            |it| it.values = it.values.transposed(),
            |it| it.output.shape[2] += 1,
        ];
        for change in changes {
            let mut of = case.of;
            change(&mut of);
            assert!(attention(isa, of, &mut Scratch::default()).is_none());
        }
    });
}

#[test]
fn a_short_cache_has_a_task_for_each_of_64_threads() {
    for_seeds(1, |isa, _| {
        for tokens in [1, 12, 512] {
            let cache = Array::new(Element::F16, [128, 512, 8, 1], 0);
            let queries = Array::new(Element::F32, [128, tokens, 16, 1], 0);
            let output = Array::new(Element::F32, [128, 16, tokens, 1], 0);
            let of = Attention {
                queries: queries.tensor,
                keys: cache.tensor,
                values: cache.tensor,
                mask: None,
                sinks: None,
                scale: 1.0,
                max_bias: 0.0,
                soft_cap: 0.0,
                output: output.tensor,
            };
            let [tasks, _] = attention(isa.for_threads(64), of, &mut Scratch::default()).unwrap();
            assert!(tasks.chunks() >= 64, "{tokens}: {}", tasks.chunks());
        }
    });
}
