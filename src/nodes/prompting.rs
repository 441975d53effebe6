//! Turns messages and text into the tokens that a model is given.

use std::ops::Range;
use std::sync::Arc;

use chat::{ChatTemplate, Message, ModelTemplates, RenderRequest, TemplateParam};
use engine::{EngineError, Prompt, Token};
use llama::{MediaPart, Model};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::NodeError;
use crate::nodes::ErrorCode;

const MAX_MESSAGES: usize = 100_000;
/// Longer than any token, so that hopeless input is refused before it is tokenized.
const MAX_BYTES_PER_TOKEN: usize = 256;

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
pub struct TemplateParams {
    /// Jinja source, a built-in name or a role template. The default is the model's own.
    pub chat_template: Option<TemplateParam>,
    /// A `.jinja` file, a `tokenizer_config.json`, or a role template as JSON.
    pub chat_template_file: Option<String>,
}

impl TemplateParams {
    pub fn check(&self) -> Result<(), NodeError> {
        if self.chat_template.is_some() && self.chat_template_file.is_some() {
            Err(NodeError::params(
                "set `chat_template` or `chat_template_file`, not both",
            ))
        } else {
            Ok(())
        }
    }

    fn read(&self) -> Result<Option<TemplateParam>, NodeError> {
        let Some(file) = &self.chat_template_file else {
            return Ok(self.chat_template.clone());
        };
        let text = files::read_text(&files::expand_home(file))?;
        let template = TemplateParam::from_file_text(&text);
        Ok(Some(template.map_err(|error| self.blame(error))?))
    }

    fn blame(&self, error: chat::ChatError) -> NodeError {
        match &self.chat_template_file {
            Some(file) => NodeError::from(error).about(file),
            None => error.into(),
        }
    }
}

/// What stands in a prompt for the image or clip with this id.
pub type MediaLookup<'a> = &'a dyn Fn(&str) -> Result<&'a [MediaPart], NodeError>;

pub struct Prompter {
    pub model: Arc<Model>,
    pub template: ChatTemplate,
}

impl Prompter {
    pub fn new(
        model: &Arc<Model>,
        params: &TemplateParams,
        kwargs: &serde_json::Map<String, Value>,
    ) -> Result<Self, NodeError> {
        let vocab = &model.vocab;
        let spelling = |token: Option<Token>| token.map(|it| vocab.text(it)).unwrap_or_default();
        let own = ModelTemplates {
            default: model.chat_template(None),
            tool_use: model.chat_template(Some(c"tool_use")),
            bos: spelling(vocab.bos()),
            eos: spelling(vocab.eos()),
            control_tokens: vocab.control_texts().to_vec(),
        };
        let template = ChatTemplate::with_kwargs(params.read()?.as_ref(), &own, kwargs);
        let mut template = template.map_err(|error| params.blame(error))?;
        template.guard_markers(vocab.marker_texts(), kwargs);
        Ok(Self {
            model: model.clone(),
            template,
        })
    }

    /// The tokens of messages that hold no media.
    pub fn tokens(&self, request: &RenderRequest) -> Result<Vec<Token>, NodeError> {
        let refuse = |_: &str| Err(NodeError::input("this node takes no images or audio"));
        let rendered = self.template.render(request)?;
        let prompt = self.tokenize(&rendered, rendered.text.len(), &refuse)?;
        Ok(prompt
            .cells()
            .iter()
            .filter_map(|cell| cell.token())
            .collect())
    }

    /// Tokenizes a rendered prompt up to the byte `end`.
    pub fn tokenize(
        &self,
        rendered: &chat::Prompt,
        end: usize,
        media: MediaLookup,
    ) -> Result<Prompt, NodeError> {
        let vocab = &self.model.vocab;
        let text_tokens = |part: Range<usize>| {
            let inside =
                (rendered.plain.iter()).filter(|it| it.start >= part.start && it.end <= part.end);
            let plain: Vec<_> = inside
                .map(|it| it.start - part.start..it.end - part.start)
                .collect();
            let mut tokens = vocab.tokenize_marked(&rendered.text[part.clone()], &plain)?;
            if part.start == 0 {
                vocab.start_with_bos(&mut tokens);
            }
            Ok::<_, NodeError>(tokens)
        };
        let mut prompt = Prompt::default();
        let mut done = 0;
        for (marker, id) in rendered
            .media
            .iter()
            .filter(|(marker, _)| marker.end <= end)
        {
            prompt.push_tokens(&text_tokens(done..marker.start)?);
            media(id)?
                .iter()
                .for_each(|part| part.append_to(&mut prompt));
            done = marker.end;
        }
        prompt.push_tokens(&text_tokens(done..end)?);
        Ok(prompt)
    }

    /// A prompt whose author writes its control tokens.
    pub fn raw(&self, text: &str) -> Result<Vec<Token>, NodeError> {
        let mut tokens = self.model.vocab.tokenize_marked(text, &[])?;
        self.model.vocab.start_with_bos(&mut tokens);
        Ok(tokens)
    }

    pub fn infill(&self, prefix: &str, suffix: &str) -> Result<Vec<Token>, NodeError> {
        let vocab = &self.model.vocab;
        let [before, after, middle] = vocab.infill_tokens().ok_or_else(|| {
            EngineError::Unsupported("the model has no fill-in-the-middle tokens".into())
        })?;
        let mut tokens = vec![before];
        tokens.extend(vocab.tokenize_plain(prefix, false)?);
        tokens.push(after);
        tokens.extend(vocab.tokenize_plain(suffix, false)?);
        tokens.push(middle);
        vocab.start_with_bos(&mut tokens);
        Ok(tokens)
    }
}

/// Reads the `messages` of an OpenAI request whose content parts are all text.
pub fn read_messages(messages: Value) -> Result<Vec<Message>, NodeError> {
    if let Some(count) = (messages.as_array().map(Vec::len)).filter(|&count| count > MAX_MESSAGES) {
        let message = format!("there are {count} messages; the limit is {MAX_MESSAGES}");
        return Err(ErrorCode::TooLarge.error(message));
    }
    let messages: Vec<Message> = serde_path_to_error::deserialize(messages)
        .map_err(|error| NodeError::input(error).about("messages"))?;
    if messages.is_empty() {
        Err(NodeError::input(chat::ChatError::NoMessages))
    } else {
        Ok(messages)
    }
}

/// Refuses a text that cannot fit, before time is spent on tokenizing it.
pub fn check_bytes(bytes: usize, context: usize) -> Result<(), NodeError> {
    if bytes > context * MAX_BYTES_PER_TOKEN {
        let message =
            format!("the input has {bytes} bytes, far more than a context_size of {context} holds");
        return Err(ErrorCode::ContextOverflow.error(message));
    }
    Ok(())
}
