//! The prompts, which a model wrote. Each starts with a number that stands for its `id`, so two
//! with different ids share no more than a few tokens of any cache.

const SYSTEM_PROMPT: &str = include_str!("system_prompt.txt");
const SYSTEM_PROMPT_WORDS: usize = 400;
pub const TURN_WORDS: usize = 40;
pub const GREETING: &str = "Hello, can you hear me?";

const SENTENCES: [&str; 20] = [
    "We would like to visit the outer island next Friday.",
    "My mother uses a wheelchair and cannot manage steep stairs.",
    "I think I left a green umbrella on the boat.",
    "There will be two adults, three children and a dog.",
    "Our train gets in rather late, just before six o'clock.",
    "Could you tell me what the whole trip would cost?",
    "The forecast mentions strong wind for most of the weekend.",
    "I paid last week but never got any confirmation message.",
    "Is there somewhere near the harbour to park a van?",
    "My brother lives on the island and has a card.",
    "We might bring our bicycles if the weather stays dry.",
    "How early do we need to be at the pier?",
    "Yesterday's sailing was cancelled and nobody told us about it.",
    "I would rather move the booking than have a refund.",
    "Does the cafe on board serve anything hot for breakfast?",
    "One of the children gets seasick on longer, rougher crossings.",
    "We have to be back in town by Sunday evening.",
    "A friend said that the timetable changes in the winter.",
    "What happens if we miss the last boat of the day?",
    "Please tell me which departure you would recommend for us.",
];

pub const QUESTIONS: [&str; 3] = [
    "Why is the sea salty?",
    "Give me some advice for a first job interview.",
    "Tell me a short story about a lighthouse keeper.",
];

fn number(id: usize) -> usize {
    1000 + id * 1237 % 9000
}

/// `count` words, with the line breaks between them.
fn first_words(text: &str, count: usize) -> String {
    let pieces = text.split_inclusive(char::is_whitespace);
    let mut words = 0;
    let kept = pieces.take_while(|piece| {
        words += usize::from(!piece.trim().is_empty());
        words <= count
    });
    let text = kept.collect::<String>().trim_end().to_owned();
    assert_eq!(text.split_whitespace().count(), count);
    text
}

pub fn system_prompt(id: usize) -> String {
    let text = format!("Line {}. {SYSTEM_PROMPT}", number(id));
    first_words(&text, SYSTEM_PROMPT_WORDS)
}

pub fn turn(id: usize) -> String {
    speech(id, TURN_WORDS)
}

/// One sentence of ten words.
pub fn sentence(random: &mut fastrand::Rng) -> &'static str {
    SENTENCES[random.usize(..SENTENCES.len())]
}

/// What a caller says.
pub fn speech(id: usize, words: usize) -> String {
    let mut random = fastrand::Rng::with_seed(id as u64);
    let mut text = format!("Booking {}.", number(id));
    let mut sentences = SENTENCES;
    while text.split(' ').count() < words {
        random.shuffle(&mut sentences);
        text = format!("{text} {}", sentences.join(" "));
    }
    first_words(&text, words)
}

/// The system prompt's paragraphs, for a model to quote.
pub fn paragraphs() -> impl Iterator<Item = &'static str> + Clone {
    SYSTEM_PROMPT.trim_end().split("\n\n")
}
