use files::*;

use super::*;

#[test]
fn functions_and_constants() {
    items! {
        block_layout: fn(u32) -> Option<(u64, u64)>;
        copy_with_sha256: fn(std::fs::File, std::fs::File) -> std::io::Result<(u64, String)>;
        decode_text: fn(&[u8]) -> Result<String, TextError>;
        encode_control_vector: fn(&str, &BTreeMap<u64, Vec<f32>>) -> Vec<u8>;
        expand_home: fn(&str) -> PathBuf;
        file_version: fn(&Path) -> String;
        http::Download::complete: fn(&http::Download, &Path) -> Result<(), files::http::HttpError>;
        http::HttpClient::new: fn(Duration) -> http::HttpClient;
        inspect_gguf: fn(&Path, GgufRole) -> Result<GgufSummary, FileError>;
        is_control_vector: fn(&Path) -> bool;
        media::Media::from_encoded: fn(&[u8]) -> Result<media::Media, files::media::MediaError>;
        media::Media::from_data_url: fn(&str) -> Result<media::Media, files::media::MediaError>;
        media::Media::from_base64: fn(&str) -> Result<media::Media, files::media::MediaError>;
        media::Media::from_pixels: fn(&[u8], u32, u32, files::media::PixelLayout)
            -> Result<media::Media, files::media::MediaError>;
        media::Media::from_samples: fn(&[f32], u32, u32) -> Result<media::Media,
            files::media::MediaError>;
        media::Media::resampled: fn(media::Media, u32) -> Result<media::Media,
            files::media::MediaError>;
        media::Media::scaled: fn(&media::Media, f64) -> Option<media::Media>;
        media::Media::bytes: fn(&media::Media) -> usize;
        media::Media::id: fn(&media::Media) -> String;
        media::PixelLayout::check: fn(media::PixelLayout, usize, u32, u32) -> Result<(),
            files::media::MediaError>;
        model_fingerprint: fn(&Path) -> Result<String, FileError>;
        read_conversation: fn(&Path, &str) -> Result<SavedConversation, FileError>;
        read_text: fn(&Path) -> Result<String, FileError>;
        read_vectors: fn(&Path) -> Result<Vec<StoredVector>, FileError>;
        resolve_gguf: fn(&str, GgufRole, Option<&str>) -> Result<PathBuf, FileError>;
        resolve_head: fn(&str, Option<Head>) -> Result<PathBuf, FileError>;
        resolve_model: fn(&str, Option<&str>) -> Result<PathBuf, FileError>;
        vocabulary_size: fn(&Path) -> Result<Option<u64>, FileError>;
        write_conversation: fn(&Path, &str, &SavedConversation) -> Result<(), FileError>;
    }
}

#[test]
fn fields() {
    structs! {
        GgufSummary { architecture: String, role: GgufRole, shards: Vec<PathBuf>, file_bytes: u64,
            block_count: Option<u64>, embedding_length: Option<u64>,
            context_length: Option<u64> } [];
        SavedCache { engine: String, keys: Vec<u64>, state: Vec<u8> } [];
        SavedConversation { conversation: Value, cache: Option<SavedCache> } [];
        StoredVector { layer: Option<usize>, values: Vec<f32> } [];
        http::Download { client: &files::http::HttpClient, url: &str, name: &str, size: u64,
            sha256: Option<&str>, report: &dyn Fn(files::http::Notice) } [];
    }
}

#[test]
fn variants() {
    enums! {
        FileError { Missing { 0: PathBuf }, Read { path: PathBuf, cause: std::io::Error },
            Write { path: PathBuf, cause: std::io::Error }, Unusable { path: PathBuf,
            fault: String }, Checksum { file: String, found: String, wanted: String },
            Malformed { what: &'static str, value: String, rule: &'static str },
            Hub { reference: String, cause: String }, NotSaved { name: String, folder: PathBuf } }
        GgufRole { Model, Projector, Adapter, ControlVector }
        Head { Mtp, Eagle3 }
        TextError { NotUtf8 { line: usize, byte: u8 }, Broken { 0: &'static str }, Nul }
        http::HttpError { Network { 0: String }, Status { server: String, status: u16,
            code: Option<String>, retry_after: Option<Duration> }, GaveUp { 0: String },
            Invalid { 0: String }, Write { 0: std::io::Error } }
        http::Notice { Progress { 0: String }, Retry { 0: String } }
        media::Media { Image { width: u32, height: u32, rgb: Vec<u8> }, Audio { sample_rate: u32,
            samples: Vec<f32> } }
        media::MediaError { Empty { 0: &'static str }, Unsupported { 0: &'static str },
            Broken { what: &'static str, cause: String }, Limit { what: &'static str, value: u64,
            allowed: RangeInclusive<u64> }, NotDataUrl { 0: String } }
        media::PixelLayout { Rgb24, Rgba32, Yuv420p, Nv12 }
    }
}

#[test]
fn implemented_traits() {
    traits! {
        FileError: Debug, Display, Send, Sync, std::error::Error;
        GgufRole: Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Send, Sync;
        GgufSummary: Clone, Debug, PartialEq, Send, Sync;
        Head: Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd, Send, Sync;
        SavedCache: Clone, Debug, PartialEq, Send, Sync;
        SavedConversation: Clone, Debug, PartialEq, Send, Sync;
        StoredVector: Clone, Debug, PartialEq, Send, Sync;
        TextError: Debug, PartialEq, Send, Sync;
        http::HttpClient: Send, Sync;
        http::HttpError: Debug, Display, From<std::io::Error>, Send, Sync, std::error::Error;
        http::Notice: Send, Sync;
        media::Media: Clone, Debug, PartialEq, Send, Sync;
        media::MediaError: Clone, Debug, Display, PartialEq, Send, Sync, std::error::Error;
        media::PixelLayout: Clone, Copy, Debug, Eq, PartialEq, Send, Sync;
    }
}

#[test]
#[allow(dead_code, unused_imports)]
fn traits_and_aliases() {
    use files::http::Download as _;
}
