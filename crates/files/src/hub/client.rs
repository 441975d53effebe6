//! The hub's HTTP interface.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use super::error::HubError;
use super::reference::{is_commit, is_name, is_repo_path};
use super::settings::Settings;
use crate::checksum::{SHA256_DIGITS, is_hex};
use crate::error::FileError;
use crate::http::{Download, HttpClient, HttpError, Notice, retrying};

const MAX_LISTING_BYTES: u64 = 32 << 20;
/// A mirror may serve more, so a larger file is still tried.
const MAX_HTTP_BYTES: u64 = 50_000_000_000;

pub struct Client<'a> {
    pub settings: &'a Settings,
    pub repo: &'a str,
    /// With a cached copy at hand, a look-up that fails is not worth a session's wait.
    pub retries_lookups: bool,
}

pub struct Listing {
    pub commit: String,
    pub files: Vec<String>,
}

pub struct RemoteFile {
    pub name: String,
    pub commit: String,
    /// The name of its blob in the cache.
    pub etag: String,
    pub size: u64,
}

impl RemoteFile {
    /// The tag of a large file is its SHA-256.
    pub fn sha256(&self) -> Option<&str> {
        is_hex(&self.etag, SHA256_DIGITS).then_some(&self.etag)
    }
}

impl Client<'_> {
    pub fn list(&self, revision: &str) -> Result<Listing, HubError> {
        #[derive(Deserialize)]
        struct Info {
            sha: String,
            siblings: Vec<Sibling>,
        }
        #[derive(Deserialize)]
        struct Sibling {
            rfilename: String,
        }

        let Settings { endpoint, .. } = self.settings;
        let revision = escaped(revision);
        let url = format!("{endpoint}/api/models/{}/revision/{revision}", self.repo);
        let body = self.look_up(|http| {
            let mut body = Vec::new();
            (http
                .send("GET", &url, 0, |_| false)?
                .into_reader()
                .take(MAX_LISTING_BYTES))
            .read_to_end(&mut body)
            .map_err(|error| HttpError::Network(format!("{endpoint} broke off: {error}")))?;
            Ok(body)
        })?;
        let info = serde_json::from_slice::<Info>(&body).ok();
        let info = (info.filter(|info| is_commit(&info.sha)))
            .ok_or_else(|| self.not_a_hub("a list of files"))?;
        let names = info.siblings.into_iter().map(|file| file.rfilename);
        Ok(Listing {
            commit: info.sha,
            files: names.filter(|name| is_repo_path(name)).collect(),
        })
    }

    pub fn describe(&self, revision: &str, name: &str) -> Result<RemoteFile, HubError> {
        // The hub describes a large file in its redirect to the storage host.
        let (url, mut commit) = (self.file_url(revision, name), None);
        let response = self.look_up(|http| {
            http.send("HEAD", &url, 0, |response| {
                commit = commit
                    .take()
                    .or(response.header("x-repo-commit").map(str::to_owned));
                response.has("x-linked-etag") && response.has("x-linked-size")
            })
        })?;
        let either = |linked, plain| response.header(linked).or(response.header(plain));
        let described = || {
            let etag = either("x-linked-etag", "etag")?;
            let etag = etag.trim_start_matches("W/").trim_matches('"');
            Some(RemoteFile {
                name: name.to_owned(),
                commit: Some(commit.unwrap_or(revision.to_owned())).filter(|id| is_commit(id))?,
                etag: is_name(etag).then(|| etag.to_owned())?,
                size: either("x-linked-size", "content-length")?.parse().ok()?,
            })
        };
        described().ok_or_else(|| self.not_a_hub("a file's commit, ETag and size"))
    }

    /// Completes the file at `partial`.
    pub fn download(&self, file: &RemoteFile, partial: &Path) -> Result<(), HubError> {
        let download = Download {
            client: &self.http(self.settings.download_timeout)?,
            url: &self.file_url(&file.commit, &file.name),
            name: &format!("{}/{}", self.repo, file.name),
            size: file.size,
            sha256: file.sha256(),
            report: &|notice| match notice {
                Notice::Progress(line) => tracing::info!("{line}"),
                Notice::Retry(line) => tracing::warn!("{line}"),
            },
        };
        download.complete(partial).map_err(|error| match error {
            HttpError::Write(cause) => FileError::writing(partial)(cause).into(),
            other => match self.explain(other) {
                HubError::Failed(refusal @ HttpError::Status { status, .. })
                    if status != 429 && file.size > MAX_HTTP_BYTES =>
                {
                    HubError::Invalid(format!(
                        "{refusal}; the hub serves a file of over 50 GB only through Xet, which \
                         this plugin does not speak. Fetch it into the same cache with `hf \
                         download {} {} --revision {}`, or choose a model that is split into shards",
                        self.repo, file.name, file.commit
                    ))
                }
                explained => explained,
            },
        })
    }

    fn file_url(&self, revision: &str, name: &str) -> String {
        let name: Vec<_> = name.split('/').map(escaped).collect();
        let (revision, name) = (escaped(revision), name.join("/"));
        let Settings { endpoint, .. } = self.settings;
        format!("{endpoint}/{}/resolve/{revision}/{name}", self.repo)
    }

    fn look_up<T>(
        &self,
        mut request: impl FnMut(&HttpClient) -> Result<T, HttpError>,
    ) -> Result<T, HubError> {
        let http = self.http(self.settings.metadata_timeout)?;
        let answer = if self.retries_lookups {
            retrying(|| request(&http))
        } else {
            request(&http)
        };
        answer.map_err(|error| self.explain(error))
    }

    fn http(&self, stall_limit: Duration) -> Result<HttpClient, HubError> {
        let Settings {
            endpoint, token, ..
        } = self.settings;
        let fault = match token {
            _ if !endpoint.to_lowercase().starts_with("http") => {
                "HF_ENDPOINT must be a URL that begins with https:// or http://"
            }
            Some(token) if !token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                "the token (HF_TOKEN or the token file) has a space or a non-ASCII character"
            }
            _ => return Ok(HttpClient::new(stall_limit).with_token(token.as_deref())),
        };
        Err(HubError::Invalid(fault.into()))
    }

    fn explain(&self, error: HttpError) -> HubError {
        let HttpError::Status {
            server,
            status,
            code,
            ..
        } = &error
        else {
            return HubError::Failed(error);
        };
        let repo = self.repo;
        let advice = match self.settings.token {
            Some(_) => "check that the token in HF_TOKEN or the token file may read it",
            None => "set HF_TOKEN to a token that may read it",
        };
        match (status, code.as_deref()) {
            (_, Some("GatedRepo")) => HubError::Denied(format!(
                "{repo} is gated: accept its terms on {server}, and {advice}"
            )),
            (_, Some("RevisionNotFound")) => {
                HubError::NotFound(format!("{repo} has no such branch, tag or commit"))
            }
            (401 | 403, _) | (_, Some("RepoNotFound")) => HubError::Denied(format!(
                "{repo} does not exist or is private (HTTP {status} from {server}); check the \
                 name, or {advice}"
            )),
            (404, _) => HubError::NotFound(format!("{server} does not have it (HTTP 404)")),
            _ => HubError::Failed(error),
        }
    }

    fn not_a_hub(&self, missing: &str) -> HubError {
        HubError::Invalid(format!(
            "{} did not answer with {missing}; check HF_ENDPOINT and any proxy",
            self.settings.endpoint
        ))
    }
}

/// One segment of a URL's path.
fn escaped(text: &str) -> String {
    const UNSAFE: AsciiSet = NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, &UNSAFE).to_string()
}
