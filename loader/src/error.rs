use std::io;
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("this file holds no plugin; scripts/release-local.sh builds one that does")]
    NoPayload,
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("{0} is missing")]
    Missing(PathBuf),
    #[error("{0} is damaged or belongs to another release")]
    Damaged(PathBuf),
    #[error("{0}")]
    Open(String),
    #[error("no folder could hold the libraries ({0}); set LLAMA_CPP_CACHE_DIR to one that can")]
    NoFolder(String),
    #[error("no NVIDIA driver is installed ({0})")]
    NoDriver(String),
    #[error("the NVIDIA driver supports CUDA {found}, and this release needs {needed}")]
    OldDriver { found: String, needed: String },
    #[error("LLAMA_CPP_NO_DOWNLOAD is set; to use the GPU, extract {url} into {folder}")]
    DownloadOff { url: String, folder: PathBuf },
    #[error("cannot download {url}: {cause}")]
    Download { url: String, cause: String },
}

impl LoadError {
    /// Whether the same work could succeed in another folder.
    pub fn is_about_the_folder(&self) -> bool {
        matches!(self, Self::Io(_) | Self::Open(_))
    }
}
