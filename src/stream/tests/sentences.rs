use crate::stream::SentenceChunker;

/// `|` marks where the text must be cut.
#[track_caller]
fn assert_cuts(marked: &str) {
    let mut chunker = SentenceChunker::default();
    let mut chunks = chunker.push(&marked.replace('|', ""));
    chunks.extend(chunker.finish());
    assert_eq!(chunks.join("|"), marked);
}

#[test]
fn the_first_clause_comes_early_and_then_whole_sentences() {
    assert_cuts("Well, |I think so, yes. |Do you? |Good!\n|\nBye");
    assert_cuts("On May 3, 2020 it cost 1,000 at 10:30; |then, more.");
}

#[test]
fn abbreviations_and_numbers_end_nothing() {
    assert_cuts(
        "Dr. Lee and Mrs. J. K. Roe paid $3.50 for No. 5 in the U.S. Army shop. |No. |Why?",
    );
    assert_cuts(
        "Go. |See e.g. Paris or example.com etc. and rest at 5 p.m. |So do I. |It is 3. |Ok",
    );
    assert_cuts("Steps:\n|1. Mix it.\n|2. Bake it.");
}

#[test]
fn quotes_and_ellipses_stay_with_their_sentence() {
    assert_cuts("He said \"Stop.\" |\"Why?\" she asked... and left?! |(Really.) |Yes");
}

#[test]
fn scripts_without_spaces_are_cut_too() {
    assert_cuts("你好，|今天是3.5度，很冷。|他说：「走吧！」|好吗？|はい。");
    assert_cuts("नमस्ते। |आप कैसे हैं?");
}

#[test]
fn an_endless_sentence_is_cut_between_words() {
    let chunks = SentenceChunker::default().push(&"word ".repeat(200));
    assert_eq!(chunks.len(), 2);
    assert!(chunks.iter().all(|chunk| chunk.ends_with("word ")));
}
