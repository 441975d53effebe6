use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::calls::SPEECHES;
use super::*;
use crate::speech::{ForgeryFilter, SentenceChunker};

const FRAGMENTS: &[&str] = &[
    "<think>",
    "</think>",
    "<tool_call>",
    "</tool_call>",
    "<|end|>",
    "<|start|>",
    "<",
    "{",
    "}",
    "\"",
    "\\",
    " ",
    "\n",
    "STOP",
    "ST",
    "é",
    "好",
    "word",
    "{\"name\": \"run\"",
];

/// Markers, calls, parts of calls and stray bytes.
fn reply() -> impl Strategy<Value = Vec<u8>> {
    let part_of_call = (select(&SPEECHES[..]), any::<[Index; 2]>()).prop_map(|(call, ends)| {
        let [one, other] = ends.map(|end| end.index(call.len()));
        call.as_bytes()[if one % 2 == 0 { 0 } else { one.min(other) }..other].to_vec()
    });
    let part = prop_oneof![
        4 => select(FRAGMENTS).prop_map(Vec::from),
        1 => select(&SPEECHES[..]).prop_map(Vec::from),
        2 => part_of_call,
        1 => vec(any::<u8>(), 1..3),
    ];
    vec(part, 0..12).prop_map(|parts| parts.concat())
}

fn split<'a>(mut bytes: &'a [u8], lengths: &[usize]) -> Vec<&'a [u8]> {
    let mut lengths = lengths.iter().cycle();
    let next = || bytes.split_off(..bytes.len().clamp(1, *lengths.next()?));
    std::iter::from_fn(next).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_split_gives_the_same_events(
        reply in reply(),
        lengths in vec(1..9usize, 1..6),
        template in select(&[EVERY_FAMILY, LLAMA_3, "</think>"][..]),
        tail in select(&["", "<think>", "<|start|>assistant"][..]),
        cut: bool,
    ) {
        let config = || ReplyConfig {
            stops: vec!["STOP".into(), "é好".into()],
            prompt_tail: tail.into(),
            ..config(template)
        };
        prop_assert_eq!(
            read_pieces(config(), split(&reply, &lengths), cut),
            read_pieces(config(), [&reply[..]], cut)
        );
    }

    #[test]
    fn text_is_unchanged_up_to_the_first_stop(reply in "[ab<é好 ]{0,24}", stop in "[abé]{1,4}") {
        let config = ReplyConfig { stops: vec![stop.clone()], ..config(EVERY_FAMILY) };
        let before = reply.split(&stop).next().unwrap();
        let mut expected = Vec::from_iter((!before.is_empty()).then(|| text(before)));
        expected.extend(reply.contains(&stop).then_some(Event::Stopped));
        prop_assert_eq!(read_pieces(config, reply.as_bytes().chunks(1), false), expected);
    }

    #[test]
    fn say_decodes_what_a_json_writer_escapes(speech in "(\\PC|[\\x00-\\x1f\"\\\\]){1,20}") {
        let envelope = json!({"name": "say", "arguments": {"text": speech}});
        prop_assert_eq!(&read(&format!("<tool_call>{envelope}"))[0], &say(&speech));
    }

    #[test]
    fn chunks_join_to_the_text_however_it_came(pieces in vec("[aB1 .,!\"\n。，好]{0,4}", 0..12)) {
        let chunks = |pieces: &[String]| {
            let mut chunker = SentenceChunker::default();
            let mut chunks: Vec<_> = pieces.iter().flat_map(|piece| chunker.push(piece)).collect();
            chunks.extend(chunker.finish());
            chunks
        };
        prop_assert_eq!(chunks(&pieces).concat(), pieces.concat());
        prop_assert_eq!(chunks(&pieces), chunks(&[pieces.concat()]));
    }

    #[test]
    fn no_sentinel_gets_through(
        pieces in vec((select(&["<|text_", "end|>", "<", "|text_end|", ">", "\0"][..]), any::<bool>()), 0..12),
    ) {
        let mut filter = ForgeryFilter::default();
        let mut output = String::new();
        for (piece, flush) in pieces {
            output += &filter.push(piece);
            if flush {
                output += &filter.finish();
            }
        }
        prop_assert!(!output.contains("<|text_end|>") && !output.contains('\0'));
    }
}
