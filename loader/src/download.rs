//! Downloads a release asset against a checksum that was fixed at build time.

use std::env;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::time::{Duration, Instant};

use crate::error::LoadError;
use crate::file_set::Checksum;
use crate::log;

/// The host reads this variable too, so one setting points both at a mirror.
const BASE_VARIABLE: &str = "REMOTEMEDIA_GITHUB_RELEASE_BASE";
const DEFAULT_BASE: &str = "https://github.com";
const STALL_LIMIT: Duration = Duration::from_secs(30);
const PROGRESS_INTERVAL: Duration = Duration::from_secs(5);
const MEGABYTE: u64 = 1_000_000;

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

/// Returns a nameless file in `folder`, which vanishes when it is closed or the process dies.
pub fn fetch(url: &str, expected: &Checksum, folder: &Path) -> Result<File, LoadError> {
    let failure = |cause: String| LoadError::Download {
        url: url.to_owned(),
        cause,
    };
    let mut file = tempfile::tempfile_in(folder)?;
    let megabytes = expected.size.div_ceil(MEGABYTE);
    log::progress(format_args!("downloading {url} ({megabytes} MB), once"));

    let response = agent(url).get(url).call().map_err(|error| match error {
        ureq::Error::Status(status, _) => failure(format!("the server answered {status}")),
        ureq::Error::Transport(cause) => failure(cause.to_string()),
    })?;
    let body = Progress {
        // One byte more than expected is enough to know that it is the wrong file.
        source: response.into_reader().take(expected.size + 1),
        received: 0,
        total: expected.size,
        reported: Instant::now(),
    };
    let found = Checksum::of_copy(body, &mut file).map_err(|error| failure(error.to_string()))?;
    if found != *expected {
        return Err(failure(format!(
            "its SHA-256 is {}, and this release needs {}",
            found.sha256, expected.sha256
        )));
    }
    file.rewind()?;
    Ok(file)
}

fn agent(url: &str) -> ureq::Agent {
    let (proxies, request) = (
        files::Proxies::from_environment(),
        ureq::get(url).request_url(),
    );
    let proxy = (request.ok()).and_then(|url| proxies.for_host(url.scheme(), url.host()));
    let agent = (ureq::builder().timeout_connect(STALL_LIMIT)).timeout_read(STALL_LIMIT);
    match proxy.and_then(|proxy| ureq::Proxy::new(proxy).ok()) {
        Some(proxy) => agent.proxy(proxy).build(),
        None => agent.build(),
    }
}

struct Progress<R> {
    source: R,
    received: u64,
    total: u64,
    reported: Instant,
}

impl<R: Read> Read for Progress<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.received += count as u64;
        if self.reported.elapsed() >= PROGRESS_INTERVAL {
            self.reported = Instant::now();
            let (received, total) = (self.received / MEGABYTE, self.total.div_ceil(MEGABYTE));
            log::progress(format_args!("downloaded {received} of {total} MB"));
        }
        Ok(count)
    }
}
