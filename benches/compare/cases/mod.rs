//! The list of cases.

mod callers;
mod decoding;
mod embedding;
mod first_text;
mod interference;
mod neighbour;
mod resources;
mod speculation;
mod vision;
mod voice;

use crate::bench::Bench;
use crate::row::Row;

const SMALL_MODEL: &[&str] = &["smollm2-q4_0"];
/// ggml repacks the one, and not the other.
const BOTH_FORMATS: &[&str] = &["smollm2-q4_0", "smollm2-q4_1"];
const ALL_SIZES: &[&str] = &["smollm2-q4_0", "dense-0.6b", "hybrid-0.8b"];

pub struct Case {
    pub name: &'static str,
    pub about: &'static str,
    pub run: fn(&Bench) -> Vec<Row>,
    pub repeats: usize,
    pub models: &'static [&'static str],
    /// Whether `--models` replaces them.
    pub takes_chat_models: bool,
    /// Each repeat must start with no model loaded.
    pub needs_new_process: bool,
}

impl Case {
    const fn new(
        name: &'static str,
        repeats: usize,
        run: fn(&Bench) -> Vec<Row>,
        about: &'static str,
    ) -> Self {
        Self {
            name,
            about,
            run,
            repeats,
            models: SMALL_MODEL,
            takes_chat_models: true,
            needs_new_process: false,
        }
    }

    const fn on(mut self, models: &'static [&'static str]) -> Self {
        self.models = models;
        self
    }

    const fn only_on(mut self, models: &'static [&'static str]) -> Self {
        self.takes_chat_models = false;
        self.on(models)
    }

    const fn in_new_processes(mut self) -> Self {
        self.needs_new_process = true;
        self
    }
}

#[rustfmt::skip]
pub const CASES: &[Case] = &[
    Case::new("voice", 12, voice::first_clause, "First clause after the real frames of Whisper and Pocketsphinx").on(ALL_SIZES),
    Case::new("recogniser", 3, voice::recogniser_time, "Whisper's own time while the plugin works ahead").on(ALL_SIZES),
    Case::new("scoring", 15, voice::cost_of_scoring, "What the probability of a turn's end adds to a partial").on(&["smollm2-360m"]),
    Case::new("pipeline", 12, voice::whole_pipeline, "End of speech to first audio in the voice demo").on(&["smollm2-1.7b-q4_0", "smollm2-360m"]),
    Case::new("callers", 40, callers::capacity, "The most callers who hear first clauses within a second, and replies that never run dry").on(&["dense-0.6b", "smollm2-360m"]),
    Case::new("burst", 1, callers::burst, "First text when 12 callers with long replies share 2 slots").on(&["smollm2-360m"]),
    Case::new("neighbour", 3, neighbour::beside_a_busy_core, "Decoding beside a busy core").on(ALL_SIZES),
    Case::new("partial-word", 3, first_text::final_adds_a_word, "First text after partials, when the final text adds a word"),
    Case::new("partial-same", 3, first_text::final_is_the_same, "First text 300 ms after a partial that equals the final text"),
    Case::new("first-turn", 3, first_text::first_turn, "First text of a conversation that has been open for 3 s"),
    Case::new("together", 3, first_text::starting_together, "First text when 8 conversations start together, cold"),
    Case::new("turn-2", 7, first_text::second_turn, "First text of a second turn, with no partials"),
    Case::new("turn-50", 5, first_text::fiftieth_turn, "First text from turn 50 on, with no partials"),
    Case::new("barge-in", 5, interference::after_barge_in, "First text of the turn that interrupts a reply"),
    Case::new("gaps", 3, interference::gaps_beside_a_long_prompt, "Gaps in a reply while another caller's long prompt is prefilled").on(BOTH_FORMATS),
    Case::new("decode-1", 5, decoding::one_stream, "Decoding one stream").on(BOTH_FORMATS),
    Case::new("decode-8", 3, decoding::eight_streams, "Decoding eight streams").on(ALL_SIZES),
    Case::new("llama-bench", 3, decoding::against_llama_bench, "Prefill and decoding against llama-bench").on(BOTH_FORMATS),
    Case::new("hidden", 5, decoding::with_hidden_states, "Decoding with a tap, and with steering"),
    Case::new("speculation", 3, speculation::quotation_and_chat, "Automatic drafting, on a quotation and on ordinary chat"),
    Case::new("resume", 3, resources::resuming, "Loading 2,000 saved tokens against prefilling them"),
    Case::new("second", 3, resources::second_conversation, "Start time and memory of a second conversation").in_new_processes(),
    Case::new("memory", 1, resources::many_conversations, "Memory with 32 conversations").in_new_processes(),
    Case::new("embed", 3, embedding::short_texts, "Embedding 1,000 short texts with MiniLM").only_on(&["minilm-f16", "minilm"]),
    Case::new("tile", 5, vision::one_tile, "One tile on SmolVLM, against ggml's kernels").only_on(&["smolvlm"]),
];
