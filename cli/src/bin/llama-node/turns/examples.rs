//! Reads a file of labelled pauses and overlaps.

use std::path::Path;

use serde_json::Value;

use crate::error::{CliError, Result};
use crate::text_file;

pub struct Example {
    pub line: usize,
    pub history: Vec<Value>,
    pub text: String,
    pub label: Label,
}

#[derive(Clone, Copy)]
pub enum Label {
    /// `None` if the speaker had finished.
    Pause {
        resumes_after_ms: Option<f64>,
    },
    Overlap {
        is_back_channel: bool,
    },
}

pub fn read(path: &Path) -> Result<Vec<Example>> {
    let text = text_file::read(path)?.replace("\r\n", "\n");
    let lines = (1..)
        .zip(text.split(['\r', '\n']))
        .filter(|(_, text)| !text.trim().is_empty());
    let example = |(line, text)| {
        parse(line, text).map_err(|problem| CliError::file(path, format!("line {line}: {problem}")))
    };
    let examples = lines.map(example).collect::<Result<Vec<_>>>()?;
    if examples.is_empty() {
        return Err(CliError::file(path, "it holds no text"));
    }
    Ok(examples)
}

fn parse(line: usize, text: &str) -> std::result::Result<Example, String> {
    let fields: Value = serde_json::from_str(text.trim()).map_err(|error| {
        format!(
            "each line must be one JSON object, and this one fails at column {}",
            error.column()
        )
    })?;
    let label = match (&fields["end"], &fields["backchannel"]) {
        (Value::Bool(true), Value::Null) => Label::Pause {
            resumes_after_ms: None,
        },
        (Value::Bool(false), Value::Null) => {
            let length = fields["pause_ms"].as_f64().filter(|&it| it >= 0.0);
            Label::Pause {
                resumes_after_ms: Some(length.ok_or("`pause_ms` must be a number of 0 or more")?),
            }
        }
        (Value::Null, &Value::Bool(is_back_channel)) => Label::Overlap { is_back_channel },
        _ => return Err("it needs either `end` or `backchannel`, as true or false".into()),
    };
    let text = fields["text"]
        .as_str()
        .filter(|text| !text.trim().is_empty());
    Ok(Example {
        line,
        history: match &fields["history"] {
            Value::Null => Vec::new(),
            Value::Array(messages) => messages.clone(),
            _ => return Err("`history` must be a list of messages".into()),
        },
        text: text
            .ok_or("`text` must be a string that is not empty")?
            .to_owned(),
        label,
    })
}
