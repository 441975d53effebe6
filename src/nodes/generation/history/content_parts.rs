//! The parts of a message that hold an image or a clip, as OpenAI and MCP write them.

use files::media::Media;
use serde_json::{Value, json};

use crate::nodes::NodeError;

/// A tool's result as content parts, if it holds an image or a clip. All else in it is shown as Json.
pub fn of_result(result: &Value) -> Option<Value> {
    // MCP has the parts one level down.
    let parts = result.get("content").unwrap_or(result).as_array()?;
    parts.iter().any(holds_media).then_some(())?;
    let as_text = |value: &Value| json!({"type": "text", "text": value.to_string()});
    let shown = |part: &Value| {
        let is_text = part["type"] == "text" && part["text"].is_string();
        if is_text || holds_media(part) {
            part.clone()
        } else {
            as_text(part)
        }
    };
    let mut rest = result.as_object().cloned().unwrap_or_default();
    rest.retain(|key, value| key != "content" && *value != false);
    let rest = (!rest.is_empty()).then(|| as_text(&rest.into()));
    Some(parts.iter().map(shown).chain(rest).collect())
}

/// Not just a link or a file's name.
fn holds_media(part: &Value) -> bool {
    source_of(part).is_some_and(|source| {
        let is_data_url = |it: &Value| it.as_str().is_some_and(|it| it.starts_with("data:"));
        let has_type = ["mimeType", "media_type", "format"].map(|key| source[key].is_string());
        [source, &source["url"], &source["data"]]
            .into_iter()
            .any(is_data_url)
            || (source["data"].is_string() && has_type.contains(&true))
    })
}

/// What holds the part's `url` or `data`. `None` for other kinds of part.
pub fn source_of(part: &Value) -> Option<&Value> {
    match part["type"].as_str()? {
        kind @ ("image_url" | "input_audio" | "audio_url") => Some(&part[kind]),
        "input_image" => Some(&part["image_url"]),
        "image" | "audio" => {
            let source = part.get("source").unwrap_or(part);
            source["data"].is_string().then_some(source)
        }
        _ => None,
    }
}

pub fn decode(source: &Value) -> Result<Media, NodeError> {
    Ok(
        match (
            source["url"].as_str().or(source.as_str()),
            source["data"].as_str(),
        ) {
            (Some(url), _) => Media::from_data_url(url)?,
            (None, Some(data)) if data.starts_with("data:") => Media::from_data_url(data)?,
            (None, Some(data)) => Media::from_base64(data)?,
            (None, None) => {
                return Err(NodeError::input(
                    "a content part with an image or a clip needs `url` or `data`",
                ));
            }
        },
    )
}
