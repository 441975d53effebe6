//! The parts of a message that hold an image or a clip, as OpenAI and MCP write them.

use files::media::Media;
use serde_json::Value;

use crate::nodes::NodeError;

pub fn has_media(parts: &Value) -> bool {
    (parts.as_array().into_iter().flatten()).any(|part| source_of(part).is_some())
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
