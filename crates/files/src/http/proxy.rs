//! The proxy variables of the environment, as curl reads them.

use std::net::IpAddr;

use base64::Engine;
use percent_encoding::percent_decode_str;

use super::HttpError;

const ALWAYS_DIRECT: [&str; 3] = ["localhost", "127.0.0.0/8", "::1"];

pub struct Proxies {
    http: Option<String>,
    https: Option<String>,
    exceptions: String,
}

pub struct Proxy {
    pub route: ureq::Proxy,
    /// For a request in the clear. ureq sends it only when it opens a tunnel.
    pub authorization: Option<String>,
}

impl Proxies {
    pub fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Self {
        let filled =
            |name: &&str| Some(variable(name)?.trim().to_owned()).filter(|it| !it.is_empty());
        let first = |names: &[&str]| names.iter().find_map(filled);
        Self {
            http: first(&["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"]),
            https: first(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
            exceptions: first(&["no_proxy", "NO_PROXY"])
                .unwrap_or_default()
                .to_lowercase(),
        }
    }

    pub fn for_server(
        &self,
        scheme: &str,
        host: &str,
        port: u16,
    ) -> Result<Option<Proxy>, HttpError> {
        let mut exceptions = self.exceptions.split([',', ' ']).chain(ALWAYS_DIRECT);
        let address = if scheme == "https" {
            &self.https
        } else {
            &self.http
        };
        let address = address
            .as_ref()
            .filter(|_| !exceptions.any(|entry| covers(entry, host, port)));
        address
            .map(|address| Proxy::parse(address, scheme))
            .transpose()
    }
}

impl Proxy {
    fn parse(address: &str, target_scheme: &str) -> Result<Self, HttpError> {
        // ureq always leaves names to a SOCKS5 proxy, and takes passwords as they stand.
        let address =
            percent_decode_str(address)
                .decode_utf8_lossy()
                .replacen("socks5h://", "socks5://", 1);
        let route = ureq::Proxy::new(&address).map_err(|_| {
            let rule = "the proxy variable must be like http://host:port or socks5://host:port";
            HttpError::Invalid(rule.into())
        })?;
        let (scheme, rest) = address.split_once("://").unwrap_or(("http", &address));
        let credentials = rest
            .rsplit_once('@')
            .filter(|_| scheme == "http" && target_scheme == "http");
        let encoder = base64::engine::general_purpose::STANDARD;
        let authorization = credentials.map(|(both, _)| format!("Basic {}", encoder.encode(both)));
        Ok(Self {
            route,
            authorization,
        })
    }
}

/// Whether an entry of `no_proxy` names this server.
fn covers(entry: &str, host: &str, port: u16) -> bool {
    let entry = entry.strip_suffix(&format!(":{port}")).unwrap_or(entry);
    if entry == "*" {
        return true;
    }
    if let Ok(address) = host.trim_matches(['[', ']']).parse() {
        return is_in_network(address, entry).unwrap_or(false);
    }
    let domain = entry.trim_start_matches(['*', '.']);
    let subdomain = host.strip_suffix(domain).filter(|_| !domain.is_empty());
    subdomain.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

fn is_in_network(address: IpAddr, network: &str) -> Option<bool> {
    let (start, length) = network.split_once('/').unwrap_or((network, "128"));
    let differing = match (address, start.trim_matches(['[', ']']).parse().ok()?) {
        (IpAddr::V4(a), IpAddr::V4(b)) => u128::from(a.to_bits() ^ b.to_bits()) << 96,
        (IpAddr::V6(a), IpAddr::V6(b)) => a.to_bits() ^ b.to_bits(),
        _ => return None,
    };
    Some(differing.leading_zeros() >= length.parse().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exceptions_match_whole_labels_ports_and_networks() {
        let proxies = Proxies::from_variables(|name| match name {
            "HTTPS_PROXY" => Some("proxy.test:1".into()),
            "NO_PROXY" => {
                Some("a, .B.test,c.test:443,d.test:8443 192.0.2.0/25,2.200,[2001:db8::1],".into())
            }
            _ => None,
        });
        for (scheme, host, is_proxied) in [
            ("https", "hub.test", true),
            ("https", "notb.test", true),
            ("http", "hub.test", false),
            ("https", "b.test", false),
            ("https", "hub.b.test", false),
            ("https", "c.test", false),
            ("https", "d.test", true),
            ("https", "192.0.2.127", false),
            ("https", "192.0.2.200", true),
            ("https", "[2001:db8::1]", false),
            ("https", "[2001:db8::2]", true),
            ("https", "127.0.0.1", false),
        ] {
            let proxy = proxies.for_server(scheme, host, 443).unwrap();
            assert_eq!(proxy.is_some(), is_proxied, "{host}");
        }
    }

    #[test]
    fn the_password_never_enters_a_tunnel() {
        let header = |address, scheme| Proxy::parse(address, scheme).unwrap().authorization;
        assert_eq!(
            header("http://a:b%40@proxy.test:1", "http").unwrap(),
            "Basic YTpiQA=="
        );
        assert_eq!(header("http://a:b@proxy.test:1", "https"), None);
        assert_eq!(header("socks5h://a:b@proxy.test:1", "http"), None);
    }
}
