//! Converts between the host's encoded frames and the nodes' own types.

use files::media::{Media, MediaError, PixelLayout};
use remotemedia_plugin_sdk::rmp_serde;
use remotemedia_plugin_sdk::types::{
    ImageFormat, PixelFormat, RuntimeData, split_text_str, tag_text_str,
};
use serde_json::Value;

use crate::nodes::frames::{Frame, Input, MAX_TEXT_BYTES, MediaFrame, MediaKind, SENTINEL};
use crate::nodes::tensor::{Tensor, TensorFormat};
use crate::nodes::{ErrorCode, NodeError};

const MAX_FRAME_BYTES: usize = 256 << 20;
/// The keys of content parts whose base64 has a limit of its own.
const MEDIA_KEYS: [&str; 3] = ["image_url", "audio_url", "input_audio"];
const JSON_CHANNEL: &str = "json";
const F32_DTYPE: i32 = 0;
const F16_DTYPE: i32 = 1;

/// `None` for a frame that asks nothing of a node.
pub fn decode(bytes: Vec<u8>) -> Result<Option<Input>, NodeError> {
    if bytes.len() > MAX_FRAME_BYTES {
        return Err(NodeError::too_large("frame", bytes.len(), MAX_FRAME_BYTES));
    }
    let data = rmp_serde::from_slice(&bytes)
        .map_err(|error| NodeError::input(format!("cannot decode the frame: {error}")))?;
    let input = match data {
        RuntimeData::ControlMessage { .. } => return Ok(None),
        RuntimeData::Text(text) => match split_text_str(&text) {
            (JSON_CHANNEL, text) => json(serde_json::from_str(text).map_err(|error| {
                NodeError::input(format!(
                    "the text on the channel `json` is not JSON: {error}"
                ))
            })?)?,
            (_, text) => Input::from_text(text.to_owned())?,
        },
        RuntimeData::Json(value) => json(value)?,
        RuntimeData::Tensor {
            data,
            shape,
            dtype,
            metadata,
        } => {
            let dtype = match dtype {
                F32_DTYPE => "float32".into(),
                F16_DTYPE => "float16".into(),
                other => other.to_string(),
            };
            let sizes = shape.iter().map(|&size| usize::try_from(size));
            let sizes = sizes.collect::<Result<_, _>>().map_err(|_| {
                NodeError::input(format!("the tensor's shape {shape:?} has a negative size"))
            })?;
            let metadata = metadata.unwrap_or_default();
            Input::Tensor(Tensor::from_bytes(&data, &dtype, sizes, metadata)?)
        }
        RuntimeData::Numpy {
            data,
            shape,
            dtype,
            c_contiguous,
            ..
        } => {
            if !c_contiguous {
                return Err(NodeError::input("the array must be C-contiguous"));
            }
            Input::Tensor(Tensor::from_bytes(&data, &dtype, shape, Value::Null)?)
        }
        RuntimeData::Audio {
            samples,
            sample_rate,
            channels,
            ..
        } => media(MediaKind::Audio, move || {
            Media::from_samples(&samples, sample_rate, channels)
        }),
        RuntimeData::Image {
            data,
            format: ImageFormat::Raw { pixel_format },
            width,
            height,
            ..
        } => pixels(MediaKind::Image, data, width, height, pixel_format)?,
        RuntimeData::Image { data, .. } => {
            media(MediaKind::Image, move || Media::from_encoded(&data))
        }
        RuntimeData::Video { codec: Some(_), .. } => {
            return Err(not_raw("the video frame is compressed"));
        }
        RuntimeData::Video {
            pixel_data,
            width,
            height,
            format,
            ..
        } => pixels(MediaKind::Video, pixel_data, width, height, format)?,
        RuntimeData::Binary(_) | RuntimeData::File { .. } => {
            return Err(NodeError::input("Binary and File frames are not supported"));
        }
    };
    Ok(Some(input))
}

fn json(value: Value) -> Result<Input, NodeError> {
    match text_bytes(&value) {
        ..=MAX_TEXT_BYTES => Input::from_json(value),
        bytes => Err(NodeError::too_large("Json's text", bytes, MAX_TEXT_BYTES)),
    }
}

fn text_bytes(value: &Value) -> usize {
    match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(text_bytes).sum(),
        Value::Object(object) => (object.iter())
            .filter(|(key, _)| !MEDIA_KEYS.contains(&key.as_str()))
            .map(|(_, item)| text_bytes(item))
            .sum(),
        _ => 0,
    }
}

fn media(
    kind: MediaKind,
    decode: impl FnOnce() -> Result<Media, MediaError> + Send + 'static,
) -> Input {
    let decode = Box::new(decode);
    Input::Media(MediaFrame { kind, decode })
}

fn not_raw(problem: &str) -> NodeError {
    ErrorCode::InvalidMedia.error(format!("{problem}; send raw pixels"))
}

fn pixels(
    kind: MediaKind,
    data: Vec<u8>,
    width: u32,
    height: u32,
    format: PixelFormat,
) -> Result<Input, NodeError> {
    let layout = match format {
        PixelFormat::Yuv420p | PixelFormat::I420 => PixelLayout::Yuv420p,
        PixelFormat::NV12 => PixelLayout::Nv12,
        PixelFormat::Rgb24 => PixelLayout::Rgb24,
        PixelFormat::Rgba32 => PixelLayout::Rgba32,
        other => return Err(not_raw(&format!("the pixel format is {other:?}"))),
    };
    layout.check(data.len(), width, height)?;
    Ok(media(kind, move || {
        Media::from_pixels(&data, width, height, layout)
    }))
}

pub fn encode(frame: Frame) -> Vec<u8> {
    let data = match frame {
        Frame::Text { channel, text } => RuntimeData::Text(tag_text_str(&text, &channel)),
        Frame::EndOfText => RuntimeData::Text(SENTINEL.to_owned()),
        Frame::Json(value) => RuntimeData::Json(value),
        Frame::Tensor(tensor, TensorFormat::Json) => RuntimeData::Json(tensor.to_json()),
        Frame::Tensor(tensor, TensorFormat::Tensor) => RuntimeData::Tensor {
            data: tensor.to_bytes(),
            shape: tensor.shape.iter().map(|&size| size as i32).collect(),
            dtype: F32_DTYPE,
            metadata: Some(tensor.metadata),
        },
        Frame::Tensor(tensor, TensorFormat::Numpy) => RuntimeData::Numpy {
            data: tensor.to_bytes(),
            dtype: "float32".into(),
            strides: (1..=tensor.shape.len())
                .map(|axis| (tensor.shape[axis..].iter().product::<usize>() * 4) as isize)
                .collect(),
            c_contiguous: true,
            f_contiguous: tensor.shape.len() < 2,
            shape: tensor.shape,
        },
    };
    // Writing to a Vec cannot fail, and every map here has a known length.
    rmp_serde::to_vec_named(&data).unwrap_or_default()
}
