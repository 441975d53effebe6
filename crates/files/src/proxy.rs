//! The proxy variables of the environment.

pub struct Proxies {
    http: Option<String>,
    https: Option<String>,
    exceptions: String,
}

impl Proxies {
    pub fn from_environment() -> Self {
        Self::from_variables(|name| std::env::var(name).ok())
    }

    pub(crate) fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Self {
        let filled =
            |name: &&str| Some(variable(name)?.trim().to_owned()).filter(|it| !it.is_empty());
        let first = |names: &[&str]| names.iter().find_map(filled);
        Self {
            http: first(&["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"]),
            https: first(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
            exceptions: first(&["no_proxy", "NO_PROXY"]).unwrap_or_default(),
        }
    }

    pub fn for_host(&self, scheme: &str, host: &str) -> Option<&str> {
        let exceptions = (self.exceptions.split(',')).chain(["localhost", "127.0.0.1", "[::1]"]);
        let is_direct = exceptions.map(str::trim).any(|entry| {
            let domain = entry.trim_start_matches(['*', '.']);
            let subdomain = host.strip_suffix(domain).filter(|_| !domain.is_empty());
            entry == "*" || subdomain.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        });
        match scheme {
            _ if is_direct => None,
            "https" => self.https.as_deref(),
            _ => self.http.as_deref(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exceptions_match_whole_labels() {
        let proxies = Proxies::from_variables(|name| match name {
            "HTTPS_PROXY" => Some("proxy.test:1".into()),
            "NO_PROXY" => Some("a, .b.test,".into()),
            _ => None,
        });
        for (scheme, host, is_proxied) in [
            ("https", "hub.test", true),
            ("https", "notb.test", true),
            ("http", "hub.test", false),
            ("https", "b.test", false),
            ("https", "hub.b.test", false),
            ("https", "127.0.0.1", false),
        ] {
            assert_eq!(
                proxies.for_host(scheme, host).is_some(),
                is_proxied,
                "{host}"
            );
        }
    }
}
