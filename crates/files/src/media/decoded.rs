//! What every image or clip is decoded to.

#[derive(Debug, Clone, PartialEq)]
pub enum Media {
    Image {
        width: u32,
        height: u32,
        rgb: Vec<u8>,
    },
    Audio {
        sample_rate: u32,
        /// Mono.
        samples: Vec<f32>,
    },
}
