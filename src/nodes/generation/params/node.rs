//! The generation node's params, apart from those that a turn may override.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::speculation::{MtpParams, SpeculativeParams};
use super::tools::ToolParams;
use super::turn::TurnParams;
use super::turn_taking::{TurnTaking, TurnTakingParam};
use crate::nodes::NodeError;
use crate::nodes::common::CommonParams;
use crate::nodes::frames::SPOKEN_CHANNEL;
use crate::nodes::prompting::TemplateParams;

const DEFAULT_TAP_LAYER: i32 = 15;
const DEFAULT_TAP_INTERVAL: u32 = 32;

#[derive(Debug, Clone, Deserialize, JsonSchema)]
pub struct GenerationParams {
    #[serde(flatten)]
    pub common: CommonParams,
    /// The instructions that every prompt starts with.
    pub system_prompt: Option<String>,
    /// Earlier turns to remember; 0 is stateless. The default is as many as fit.
    pub history_turns: Option<u32>,
    #[serde(flatten)]
    pub template: TemplateParams,
    #[serde(flatten)]
    pub turn: TurnParams,
    #[serde(flatten)]
    pub tools: ToolParams,
    /// The channel of the reply's text. The host speaks `tts`.
    #[serde(default = "spoken_channel")]
    #[schemars(length(min = 1, max = 127))]
    pub output_channel: String,
    /// The channel of the model's reasoning. With none, reasoning is dropped.
    #[schemars(length(min = 1, max = 127))]
    pub reasoning_channel: Option<String>,
    /// `"sentence"` sends the first clause early, then whole sentences.
    #[serde(default)]
    pub chunking: Chunking,
    /// `"plain"` takes Markdown, emoji and link targets out of speech, and sends code blocks and
    /// tables to `ui`. The history keeps what the model wrote.
    #[serde(default)]
    pub speech_text: SpeechText,
    /// When the reply drafted for a partial serves the final text. `"words"` ignores case, spacing
    /// and punctuation outside numbers; `"auto"` does so for a recogniser's frames only.
    #[serde(default)]
    pub partial_match: PartialMatch,
    /// Let the node decide when the user has finished, and what interrupts it. It then needs a voice
    /// detector's reports.
    pub turn_taking: Option<TurnTakingParam>,
    /// Words a minute at which spoken text is played. A reply that is ahead of its listener gives way
    /// to others. With 0, nothing is assumed, and turns run in order of arrival.
    #[serde(default = "usual_speech_rate")]
    #[schemars(range(max = 100_000))]
    pub speech_rate: u32,
    /// A turn that the engine has not begun by then gets the error `overloaded`, unless it answers a tool's result.
    #[schemars(range(min = 1, max = 86_400_000))]
    pub max_wait_ms: Option<u32>,
    /// Emit hidden states during each turn.
    pub activation_tap: Option<TapParams>,
    /// Speculative decoding. It changes what is generated only where rounding decides a near tie.
    #[serde(default)]
    pub speculative: SpeculativeParams,
    /// A short form of `speculative` with the kind `"mtp"`.
    pub mtp: Option<MtpParams>,
    /// The model's projector for images and audio: a GGUF file or a hub reference.
    pub mmproj_path: Option<String>,
    /// Larger images are scaled down. By default half of `context_size`, and no more than
    /// `batch_size` on models that read an image in one batch.
    #[schemars(range(min = 1))]
    pub image_max_tokens: Option<u32>,
    /// The folder of the `save` and `load` commands.
    #[schemars(length(min = 1))]
    pub state_dir: Option<String>,
    /// Emit a `turn_end` frame with counts and timings.
    #[serde(default)]
    pub emit_stats: bool,
}

fn usual_speech_rate() -> u32 {
    170
}

fn spoken_channel() -> String {
    SPOKEN_CHANNEL.into()
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, serde::Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Chunking {
    #[default]
    Token,
    Sentence,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, serde::Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SpeechText {
    #[default]
    Verbatim,
    Plain,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Deserialize, serde::Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PartialMatch {
    #[default]
    Auto,
    Exact,
    Words,
}

impl PartialMatch {
    pub fn is_by_words(self, is_transcript: bool) -> bool {
        self == Self::Words || (self == Self::Auto && is_transcript)
    }
}

#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(default)]
pub struct TapParams {
    /// The layer to tap; a negative one counts from the end.
    pub layer: i32,
    /// Several layers, instead of `layer`.
    #[schemars(length(min = 1, max = 1024))]
    pub layers: Option<Vec<i32>>,
    /// Tap every nth token of the reply. 0 taps the input only.
    pub every_n_tokens: u32,
}

impl Default for TapParams {
    fn default() -> Self {
        Self {
            layer: DEFAULT_TAP_LAYER,
            layers: None,
            every_n_tokens: DEFAULT_TAP_INTERVAL,
        }
    }
}

impl GenerationParams {
    pub(crate) fn turn_taking(&self) -> Option<TurnTaking> {
        self.turn_taking.as_ref()?.settings()
    }

    pub(crate) fn max_wait(&self) -> Option<Duration> {
        (self.max_wait_ms).map(|it| Duration::from_millis(it.into()))
    }

    /// The checks that a schema cannot express.
    pub fn check(&self) -> Result<(), NodeError> {
        self.template.check()?;
        self.turn.reply_grammar()?;
        self.tools.toolbox()?;
        self.turn_taking().iter().try_for_each(TurnTaking::check)?;
        self.speculative.resolve(self.mtp.as_ref())?;
        if self
            .reasoning_channel
            .as_deref()
            .is_some_and(|it| it == SPOKEN_CHANNEL || it == self.output_channel)
        {
            let message = "`reasoning_channel` must differ from `tts` and from `output_channel`";
            return Err(NodeError::params(message));
        }
        if self
            .system_prompt
            .as_deref()
            .is_some_and(|text| text.contains('\0'))
        {
            return Err(NodeError::params("`system_prompt` holds a NUL byte"));
        }
        Ok(())
    }
}
