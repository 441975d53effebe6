//! Images and audio, from frames and data URLs to plain pixels and samples.
