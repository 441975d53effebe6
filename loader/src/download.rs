//! Downloads a release asset against a checksum that was fixed at build time.

use std::env;
use std::path::Path;
use std::time::Duration;

use files::http::{Download, HttpClient, HttpError, Notice};

use crate::error::LoadError;
use crate::file_set::Checksum;
use crate::log;

/// The host reads this variable too, so one setting points both at a mirror.
const BASE_VARIABLE: &str = "REMOTEMEDIA_GITHUB_RELEASE_BASE";
const DEFAULT_BASE: &str = "https://github.com";
const STALL_LIMIT: Duration = Duration::from_secs(30);

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

pub fn is_off() -> bool {
    variable("LLAMA_CPP_NO_DOWNLOAD")
        .is_some_and(|value| value != "0" && !value.eq_ignore_ascii_case("false"))
}

pub fn release_url(path: &str) -> String {
    let base = variable(BASE_VARIABLE).unwrap_or_else(|| DEFAULT_BASE.to_owned());
    format!("{}/{path}", base.trim_end_matches('/'))
}

/// Completes the file at `path`, which may hold the start of an earlier download.
pub fn fetch(url: &str, expected: &Checksum, path: &Path) -> Result<(), LoadError> {
    let download = Download {
        client: &HttpClient::new(STALL_LIMIT),
        url,
        name: url.rsplit('/').next().unwrap_or(url),
        size: expected.size,
        sha256: Some(&expected.sha256),
        report: &|notice| match notice {
            Notice::Progress(line) => log::progress(line),
            Notice::Retry(line) => log::warn(line),
        },
    };
    download.complete(path).map_err(|error| match error {
        HttpError::Write(cause) => cause.into(),
        other => LoadError::Download {
            url: url.to_owned(),
            cause: other.to_string(),
        },
    })
}
