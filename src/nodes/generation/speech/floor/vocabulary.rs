//! What listeners say without wanting the floor, and what they say to get it. Model-written.

use std::sync::LazyLock;

use crate::nodes::generation::speech::words::words_of;

/// One line for each language. A word that asks for the floor in another language is left out.
const BACK_CHANNELS: &str = "\
    yeah, yes, yep, yup, yea, ya, yah, right, okay, ok, sure, alright, all right, really, wow, gosh, \
    cool, nice, great, good, true, exactly, absolutely, definitely, certainly, indeed, totally, \
    interesting, neat, fine, gotcha, got it, i see, i know, i bet, i agree, of course, go on, oh no, \
    oh my, oh dear, oh boy, oh man, my goodness, my god, my gosh, goodness, geez, gee, whoa, \
    that's right, that's true, that's good, that's great, that's nice, that's interesting, \
    makes sense, that makes sense, fair enough, sounds good, \
    sí, si, vale, claro, ajá, bueno, de acuerdo, entiendo, exacto, cierto, ya veo, vaya, \
    oui, ouais, d'accord, voilà, bien sûr, je vois, ah bon, exactement, tout à fait, \
    ja, jo, genau, ach so, achso, stimmt, klar, gut, verstehe, richtig, echt, alles klar, \
    sì, certo, va bene, capisco, esatto, già, giusto, \
    sim, tá, pois, entendi, isso, é, \
    precies, oké, klopt, tak, jasne, aha, evet, tamam, \
    да, ага, угу, понятно, ясно, хорошо, конечно, так, \
    نعم, أيوه, ايوه, آه, طيب, تمام, صح, \
    हाँ, हां, जी, अच्छा, ठीक है, हम्म, haan, accha, \
    嗯, 对, 對, 哦, 噢, 啊, 好, 好的, 是, 是的, 没错, 明白, \
    はい, うん, ええ, へえ, へー, ああ, そう, そうですね, そうですか, そうだね, なるほど, \
    네, 예, 응, 어, 음, 아, 그래, 그래요, 맞아, 맞아요, 그렇군요";

const STOP_WORDS: &str = "\
    stop, wait, no, hold, hang, pause, quiet, enough, sorry, excuse, cancel, \
    para, espera, basta, arrête, attends, attendez, non, stopp, halt, warte, nein, aspetta, não, \
    стоп, подожди, нет, 停, 等, 待, 잠깐, 그만";

/// Each phrase as its words.
pub static PHRASES: LazyLock<Vec<Vec<String>>> =
    LazyLock::new(|| BACK_CHANNELS.split(',').map(words_of).collect());

pub fn is_stop_word(word: &str) -> bool {
    STOP_WORDS.split(", ").any(|it| it == word)
}

/// "Mm-hm", "uh-huh", "oh" and the like, at any length.
pub fn is_hum(word: &str) -> bool {
    const HUMS: &str = "m hm mh mhm uh um uhm huh hum uhuh umhum uhum ah aha ahah oh o ha haha eh er erm euh äh ähm";
    let mut letters: Vec<_> = word.chars().collect();
    letters.dedup();
    let squeezed: String = letters.into_iter().collect();
    HUMS.split(' ').any(|hum| hum == squeezed)
}
