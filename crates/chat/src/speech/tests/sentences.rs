use crate::speech::SentenceChunker;

/// `|` marks where the text must be cut.
#[track_caller]
fn assert_cuts(marked: &str) {
    let mut chunker = SentenceChunker::default();
    let mut chunks = chunker.push(&marked.replace('|', ""));
    chunks.extend(chunker.finish_all());
    assert_eq!(chunks.join("|"), marked);
}

#[test]
fn the_first_clause_comes_early_and_then_whole_sentences() {
    assert_cuts("Well, |I think so, yes. |Do you? |Good!\n\n|Bye");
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
fn no_chunk_is_left_with_nothing_to_say() {
    assert_cuts("Great job! 🎉");
    assert_cuts("Great job!\n\n🎉 🎉\n");
    assert_cuts("Great job! 🎉 |Next one.👍🏽 |**Bold** move. :)");
    assert_cuts("Done.\n---\n|- More. ...");
    assert_cuts("太好了！🎉");
}

#[test]
fn the_major_languages_keep_their_abbreviations_and_ordinals() {
    for marked in [
        "Der Termin ist am 3. Mai. |Nimm z. B. Tee bzw. Saft. |Gut.",
        "Es ist der 2. Stock bzw. Nr. 5 inkl. Bad. |Ab 1. Oktober sind es 3. |Ich mag es. |Ja.",
        "Das kostet ca. 3 Mio. Euro. |Er sagte „Geh.“ |Ich habe ein Auto. |Prof. Dr. Weber nicht.",
        "La Sra. García y el Dr. Ruiz viven en la Av. Sol. |Está muy bien. |¿Y tú? |¡Claro!",
        "Come fruta como p. ej. Manzanas. |Ver pág. 5 y núm. 3. |Creo que no. |Vale.",
        "M. Dupont et Mme. Roy arrivent. |Vraiment ? |« Oui ! » |Voir p. 12 ou chap. 3. |Fin.",
        "Il Dott. Rossi e il Sig. Bianchi sono qui. |Vado via. |Così è. |Bene.",
        "O Sr. Silva e a Dra. Costa chegaram. |Sim é. |Obrigado.",
        "Dhr. Jansen woont bijv. Utrecht. |Dat is zo. |Goed.",
        "Mieszkam przy ul. Długiej np. Kraków. |Dobrze.",
        "Он живёт в г. Москве на ул. Ленина. |Это проф. Иванов и т. д. и т. п. тут. |Да.",
        "Τι κάνεις; |Καλά. |Εσύ; |Ναι.",
        "डॉ. शर्मा आए। |ठीक है।",
        "مرحبا. |كيف حالك؟ |بخير.",
        "네. |안녕하세요. |반갑습니다!",
        "วันนี้อากาศดีมากเลยนะครับทุกคน |เราไปเที่ยวกัน",
        "I can't. |It is 5 km. |I like pie. |It is on my PC. |Ask me. |It is 20 °C. |Fine.",
    ] {
        assert_cuts(marked);
    }
}

#[test]
fn an_endless_sentence_is_cut_between_words() {
    let chunks = SentenceChunker::default().push(&"word ".repeat(200));
    assert_eq!(chunks.len(), 2);
    assert!(chunks.iter().all(|chunk| chunk.ends_with("word ")));
}
