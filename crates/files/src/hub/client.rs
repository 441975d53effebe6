//! The hub's HTTP interface.

use std::io::Read;
use std::time::Duration;

use serde::Deserialize;
use ureq::{AgentBuilder, OrAnyStatus, Proxy, Response};

use super::error::HubError;
use super::reference::{is_commit, is_name, is_repo_path};
use super::settings::Settings;
use crate::checksum::{SHA256_DIGITS, is_hex};

const USER_AGENT: &str = concat!("llama-cpp-plugin/", env!("CARGO_PKG_VERSION"));
const MAX_REDIRECTS: usize = 10;
const MAX_LISTING_BYTES: u64 = 32 << 20;

pub struct Client<'a> {
    pub settings: &'a Settings,
    pub repo: &'a str,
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
        let url = format!("{endpoint}/api/models/{}/revision/{revision}", self.repo);
        let response = self.follow("GET", url, None, |_| false)?;
        let mut body = Vec::new();
        (response.into_reader().take(MAX_LISTING_BYTES))
            .read_to_end(&mut body)
            .map_err(|error| HubError::Unavailable(format!("{endpoint} broke off: {error}")))?;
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
        let mut commit = None;
        let response = self.follow("HEAD", self.file_url(revision, name), None, |response| {
            commit = commit
                .take()
                .or(response.header("x-repo-commit").map(str::to_owned));
            response.has("x-linked-etag") && response.has("x-linked-size")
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

    /// The file's content and the offset at which it starts, which is `offset` or 0.
    pub fn open(&self, file: &RemoteFile, offset: u64) -> Result<(u64, impl Read), HubError> {
        let url = self.file_url(&file.commit, &file.name);
        let response = self.follow("GET", url, Some(offset), |_| false)?;
        let range = response.header("content-range").unwrap_or_default();
        let start = match response.status() {
            206 if range.starts_with(&format!("bytes {offset}-")) => offset,
            206 => return Err(self.not_a_hub("the range that was asked for")),
            _ => 0,
        };
        Ok((start, response.into_reader()))
    }

    fn file_url(&self, revision: &str, name: &str) -> String {
        let escape = |byte: u8| match byte {
            b'-' | b'_' | b'.' | b'/' => char::from(byte).to_string(),
            _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
            _ => format!("%{byte:02X}"),
        };
        let name: String = name.bytes().map(escape).collect();
        let Settings { endpoint, .. } = self.settings;
        format!("{endpoint}/{}/resolve/{revision}/{name}", self.repo)
    }

    /// Follows redirects until `is_enough`. ureq's own way compares hosts but not ports, and
    /// the token must reach the endpoint alone.
    fn follow(
        &self,
        method: &str,
        url: String,
        download_from: Option<u64>,
        mut is_enough: impl FnMut(&Response) -> bool,
    ) -> Result<Response, HubError> {
        let parsed = ureq::get(&url).request_url().map_err(|_| {
            HubError::Invalid(
                "HF_ENDPOINT must be a URL that begins with https:// or http://".into(),
            )
        })?;
        let mut url = parsed.as_url().clone();
        let endpoint = url.origin();
        let timeout = match download_from {
            Some(_) => self.settings.download_timeout,
            None => self.settings.metadata_timeout,
        };
        for _ in 0..=MAX_REDIRECTS {
            let agent = self.agent(url.scheme(), url.host_str().unwrap_or_default(), timeout)?;
            let mut request = agent.request_url(method, &url);
            request = request.set("Accept-Encoding", "identity");
            if let Some(offset @ 1..) = download_from {
                request = request.set("Range", &format!("bytes={offset}-"));
            }
            if url.origin() == endpoint
                && let Some(authorization) = self.authorization()?
            {
                request = request.set("Authorization", &authorization);
            }
            // Only the origin is named: a storage URL carries a signature.
            let server = url.origin().ascii_serialization();
            let response = request.call().or_any_status().map_err(|failure| {
                let cause = std::error::Error::source(&failure)
                    .map_or_else(|| failure.kind().to_string(), ToString::to_string);
                HubError::Unavailable(format!("cannot reach {server}: {cause}"))
            })?;
            if response.status() >= 400 {
                return Err(self.refusal(&server, &response));
            }
            if is_enough(&response) || response.status() < 300 {
                return Ok(response);
            }
            let next = response.header("location").and_then(|to| url.join(to).ok());
            url = next
                .filter(|next| next.scheme() == "https" || next.scheme() == url.scheme())
                .ok_or_else(|| {
                    HubError::Invalid(format!("{server} sent a broken or insecure redirect"))
                })?;
        }
        Err(HubError::Invalid(format!(
            "the hub redirected more than {MAX_REDIRECTS} times"
        )))
    }

    fn agent(&self, scheme: &str, host: &str, timeout: Duration) -> Result<ureq::Agent, HubError> {
        let mut agent = (AgentBuilder::new().redirects(0).user_agent(USER_AGENT))
            .timeout_connect(timeout)
            .timeout_read(timeout)
            .timeout_write(timeout);
        if let Some(proxy) = self.settings.proxies.for_host(scheme, host) {
            agent = agent.proxy(Proxy::new(proxy).map_err(|_| {
                HubError::Invalid("the proxy variable must be like http://host:port".into())
            })?);
        }
        Ok(agent.build())
    }

    fn authorization(&self) -> Result<Option<String>, HubError> {
        match &self.settings.token {
            Some(token) if !token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Err(HubError::Invalid(
                    "the token (HF_TOKEN or the token file) has a space or a non-ASCII character"
                        .into(),
                ))
            }
            token => Ok(token.as_ref().map(|token| format!("Bearer {token}"))),
        }
    }

    fn refusal(&self, server: &str, response: &Response) -> HubError {
        let (repo, status) = (self.repo, response.status());
        let advice = match self.settings.token {
            Some(_) => "check that the token in HF_TOKEN or the token file may read it",
            None => "set HF_TOKEN to a token that may read it",
        };
        match (status, response.header("x-error-code")) {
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
            (408 | 429 | 500.., _) => {
                HubError::Unavailable(format!("{server} answered HTTP {status}; try again later"))
            }
            _ => HubError::Invalid(format!("{server} answered HTTP {status}")),
        }
    }

    fn not_a_hub(&self, missing: &str) -> HubError {
        HubError::Invalid(format!(
            "{} did not answer with {missing}; check HF_ENDPOINT and any proxy",
            self.settings.endpoint
        ))
    }
}
