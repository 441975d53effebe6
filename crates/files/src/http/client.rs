//! One request, through redirects and proxies.

use std::time::Duration;

use ureq::{AgentBuilder, ErrorKind, OrAnyStatus, Response};

use super::HttpError;
use super::proxy::Proxies;
use super::retry::{parse_rate_limit, parse_retry_after};

const USER_AGENT: &str = concat!("llama-cpp-plugin/", env!("CARGO_PKG_VERSION"));
const MAX_REDIRECTS: usize = 10;

pub struct HttpClient {
    proxies: Proxies,
    stall_limit: Duration,
    authorization: Option<String>,
}

impl HttpClient {
    /// A request fails once its server has been silent for `stall_limit`.
    pub fn new(stall_limit: Duration) -> Self {
        Self {
            proxies: Proxies::from_variables(|name| std::env::var(name).ok()),
            stall_limit,
            authorization: None,
        }
    }

    /// Only the server that a request starts at gets the token.
    pub(crate) fn with_token(self, token: Option<&str>) -> Self {
        Self {
            authorization: token.map(|token| format!("Bearer {token}")),
            ..self
        }
    }

    /// Asks for the bytes from `offset` on, and follows redirects until `is_enough`. ureq's own
    /// way compares hosts but not ports.
    pub(crate) fn send(
        &self,
        method: &str,
        url: &str,
        offset: u64,
        mut is_enough: impl FnMut(&Response) -> bool,
    ) -> Result<Response, HttpError> {
        let parsed = ureq::get(url).request_url().ok();
        let mut url = (parsed.map(|it| it.as_url().clone()))
            .filter(|url| ["http", "https"].contains(&url.scheme()))
            .ok_or_else(|| {
                HttpError::Invalid("the URL must begin with https:// or http://".into())
            })?;
        let first_origin = url.origin();
        for _ in 0..=MAX_REDIRECTS {
            let (host, port) = (
                url.host_str().unwrap_or_default(),
                url.port_or_known_default(),
            );
            let proxy = self
                .proxies
                .for_server(url.scheme(), host, port.unwrap_or(0))?;
            let mut agent = (AgentBuilder::new().redirects(0).user_agent(USER_AGENT))
                .timeout_connect(self.stall_limit)
                .timeout_read(self.stall_limit)
                .timeout_write(self.stall_limit);
            if let Some(proxy) = &proxy {
                agent = agent.proxy(proxy.route.clone());
            }
            let headers = [
                ("Accept-Encoding", Some("identity".to_owned())),
                ("Range", (offset > 0).then(|| format!("bytes={offset}-"))),
                (
                    "Authorization",
                    self.authorization
                        .clone()
                        .filter(|_| url.origin() == first_origin),
                ),
                (
                    "Proxy-Authorization",
                    proxy.as_ref().and_then(|it| it.authorization.clone()),
                ),
            ];
            let mut request = agent.build().request_url(method, &url);
            for (name, value) in headers {
                if let Some(value) = value {
                    request = request.set(name, &value);
                }
            }
            // Only the origin is named: a storage URL carries a signature.
            let server = url.origin().ascii_serialization();
            let response = (request.call().or_any_status())
                .map_err(|failure| unreachable(&server, proxy.is_some(), &failure))?;
            if response.status() >= 400 {
                return Err(refusal(server, &response));
            }
            if is_enough(&response) || response.status() < 300 {
                return Ok(response);
            }
            let next = response.header("location").and_then(|to| url.join(to).ok());
            url = next
                .filter(|next| next.scheme() == "https" || next.scheme() == url.scheme())
                .ok_or_else(|| {
                    HttpError::Invalid(format!("{server} sent a broken or insecure redirect"))
                })?;
        }
        Err(HttpError::Invalid(format!(
            "the server redirected more than {MAX_REDIRECTS} times"
        )))
    }
}

fn unreachable(server: &str, is_proxied: bool, failure: &ureq::Transport) -> HttpError {
    let cause = std::error::Error::source(failure)
        .map_or_else(|| failure.kind().to_string(), ToString::to_string);
    let route = if is_proxied { " through the proxy" } else { "" };
    let message = format!("cannot reach {server}{route}: {cause}");
    if failure.kind() == ErrorKind::ProxyUnauthorized || cause.contains("certificate") {
        HttpError::Invalid(message)
    } else {
        HttpError::Network(message)
    }
}

fn refusal(server: String, response: &Response) -> HttpError {
    let retry_after = (response.header("retry-after"))
        .and_then(|value| parse_retry_after(value, response.header("date")));
    let window = response.header("ratelimit").and_then(parse_rate_limit);
    HttpError::Status {
        server,
        status: response.status(),
        code: response.header("x-error-code").map(str::to_owned),
        retry_after: retry_after.max(window),
    }
}
