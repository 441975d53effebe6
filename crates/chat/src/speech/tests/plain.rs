use proptest::prelude::*;

use crate::speech::{Piece, PlainSpeech};

/// The speech, and the blocks that are shown.
fn read<'a>(parts: impl IntoIterator<Item = &'a str>) -> (String, Vec<String>) {
    let mut filter = PlainSpeech::default();
    let mut pieces: Vec<_> = (parts.into_iter().flat_map(|part| filter.push(part))).collect();
    pieces.extend(filter.finish());
    let (mut speech, mut blocks) = (String::new(), Vec::new());
    for piece in pieces {
        match piece {
            Piece::Spoken(text) => speech.push_str(&text),
            Piece::Shown(block) => blocks.push(block),
        }
    }
    (speech, blocks)
}

#[test]
fn only_the_words_are_left() {
    for (written, spoken) in [
        (
            "## Plan\n1. **Boil** water 😊\n- See [this](https://example.org/a).",
            "Plan\nBoil water\nSee this.",
        ),
        (
            "> *Very* __nice__, ~~not~~ `x_y*z`!",
            "Very nice, not x_y*z!",
        ),
        ("1) a\n\n   * [x] b\r\n2) c\n***\n+ d", "a\nb\nc\nd"),
        ("![A cat](a_(1).png \"Cat\") sat<br>here", "A cat sat here"),
        (
            "Go to https://www.example.org/a?b=c.d, or <http://a.b/c>.",
            "Go to example.org, or a.b.",
        ),
        ("Nice 👍🏽! We👨‍👩‍👧are 🇩🇪 no. 1️⃣ ❤️", "Nice! We are no. 1"),
        ("a \\* b", "a * b"),
        (
            r"It is $\frac{1}{2}$, or \(2 \times 3\).",
            "It is 1/2, or 2 × 3.",
        ),
        (
            "So\n$$\nx_1 = \\frac{-b}{2a} \\pm \\sqrt{b^2 + 1}\n$$",
            "So\nx1 = (-b)/2a ± √(b² + 1)",
        ),
        (
            r"\[\text{area} = \pi r^{2}\], $2x$ and $90^\circ$",
            "area = π r², 2x and 90°",
        ),
        (
            r"$2\frac{1}{2}$, $\binom{5}{2}$ or $a \notin B$",
            "2 1/2, 5 2 or a ∉ B",
        ),
        (r"$\frac{1}{2}x$", "1/2 x"),
        ("It costs 5$, or 6$.", "It costs 5$, or 6$."),
        ("Tom &amp; Jerry&#39;s &lt;3", "Tom & Jerry's <3"),
    ] {
        assert_eq!(read([written]), (spoken.to_owned(), vec![]));
    }
}

#[test]
fn text_that_only_looks_like_markup_stays() {
    for text in [
        "2 * 3 is 2*3, and 2**3 is ~8.",
        "-5 °C in C# for my_file, #1 < 2 and <x> is how it is.",
        "It is $5, or $5-$10 a month, or US$ 7 and $9.",
        "AT&T; R&D in C:\\new, $HOME or $PATH",
        "1984. What a year.\n1.5 litres\n>5 more",
        "Ça va ? © 2020, 50% + $3",
        "می\u{200d}خواهم 你好。",
    ] {
        assert_eq!(read([text]).0, text);
    }
}

#[test]
fn code_and_tables_are_shown_whole() {
    let (code, table) = (
        "```py\n# a\n``\nb = *c\n```\n",
        "| a | b |\n|--|--|\n| 1 | 2 |\n",
    );
    let (speech, blocks) = read([&*format!("Run:\n{code}Then:\n\n{table}Done.\n~~~\ncut")]);
    assert_eq!(speech, "Run:\nThen:\nDone.\n");
    assert_eq!(blocks, [code, table, "~~~\ncut"]);
}

#[test]
fn ordinary_words_are_not_held_back() {
    let mut filter = PlainSpeech::default();
    for token in ["Hello", " there", "!", " It", " is", " 5", "."] {
        assert_eq!(filter.push(token), [Piece::Spoken(token.into())]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_split_gives_the_same_and_adds_nothing(
        parts in prop::collection::vec("([-*_~`#>|<!()\\[\\]\\\\ \n.1é😊h]|http://|```|br){0,6}", 0..30),
    ) {
        let text = parts.concat();
        let (speech, blocks) = read(parts.iter().map(String::as_str));
        prop_assert_eq!(&read([text.as_str()]), &(speech.clone(), blocks));
        let mut written = text.chars();
        let mut spoken = speech.chars().filter(|it| !it.is_whitespace());
        prop_assert!(spoken.all(|letter| written.any(|it| it == letter)));
    }
}
