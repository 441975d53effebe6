//! Tokenizes a long text in pieces.
//!
//! llama.cpp splits the words of many vocabularies with `std::regex`, which recurses for each
//! character of a word: a long one overflows the stack, and nothing can catch that. Its search for
//! special tokens also takes time by the square of their number.

use engine::{NativeError, Token};

const MAX_PIECE_BYTES: usize = 4096;
/// The text on each side of a cut that the tokenizer sees: more than any token spans.
const OVERLAP_BYTES: usize = 256;
const MAX_TRIES: usize = 16;

type Tokens = Result<Vec<Token>, NativeError>;

/// What `tokenize` gives for the whole text, from calls on short parts of it.
pub fn tokenize_in_pieces(text: &str, tokenize: impl Fn(&str) -> Tokens) -> Tokens {
    let mut tokens = Vec::new();
    let mut from = Cut::default();
    while from.at < text.len() {
        let to = next_cut(text, from.at, &tokenize)?;
        let piece = tokenize(&text[from.lead_start..to.at])?;
        match piece.strip_prefix(from.lead.as_slice()) {
            Some(own) => tokens.extend(own),
            None => tokens.extend(tokenize(&text[from.at..to.at])?),
        }
        from = to;
    }
    Ok(tokens)
}

pub fn is_one_piece(text: &str) -> bool {
    text.len() <= MAX_PIECE_BYTES
}

/// A piece is tokenized after the text that leads up to it. That text takes the space which some
/// tokenizers put first, and its tokens are then dropped.
#[derive(Default)]
struct Cut {
    at: usize,
    lead_start: usize,
    lead: Vec<Token>,
}

/// A place near the piece's limit that no token crosses. Only inside a word of thousands of bytes
/// may the tokens differ from those of the whole text; they still spell it.
fn next_cut(
    text: &str,
    start: usize,
    tokenize: &impl Fn(&str) -> Tokens,
) -> Result<Cut, NativeError> {
    let bare = |at| Cut {
        at,
        lead_start: at,
        lead: Vec::new(),
    };
    if is_one_piece(&text[start..]) {
        return Ok(bare(text.len()));
    }
    let limit = text.floor_char_boundary(start + MAX_PIECE_BYTES);
    let places = || {
        (start + OVERLAP_BYTES..=limit)
            .rev()
            .filter(|&at| text.is_char_boundary(at))
    };
    let ends_word = |&at: &usize| {
        text[..at].ends_with(char::is_alphanumeric)
            && !text[at..].starts_with(char::is_alphanumeric)
    };
    let before_space = |at: &usize| ends_word(at) && text[*at..].starts_with(' ');
    let candidates = (places().filter(before_space).take(MAX_TRIES))
        .chain(places().filter(ends_word).take(MAX_TRIES))
        .chain(places().take(MAX_TRIES));
    for at in candidates {
        let lead_start = text.floor_char_boundary(at - OVERLAP_BYTES);
        let lead = tokenize(&text[lead_start..at])?;
        let across = &text[lead_start..text.floor_char_boundary(at + OVERLAP_BYTES)];
        if tokenize(across)?.starts_with(&lead) {
            return Ok(Cut {
                at,
                lead_start,
                lead,
            });
        }
    }
    Ok(bare(limit))
}
