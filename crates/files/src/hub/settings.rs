//! The environment variables of the hub's own client, with the same meanings.

use std::path::PathBuf;
use std::time::Duration;

use crate::disk::expand_home;
use crate::text::read_text;

const DEFAULT_ENDPOINT: &str = "https://huggingface.co";
const DEFAULT_METADATA_TIMEOUT: Duration = Duration::from_secs(10);
const DEFAULT_DOWNLOAD_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Settings {
    pub endpoint: String,
    pub cache: PathBuf,
    pub offline: bool,
    pub token: Option<String>,
    /// How long the server may stay silent.
    pub metadata_timeout: Duration,
    pub download_timeout: Duration,
}

impl Settings {
    pub fn from_environment() -> Self {
        Self::from_variables(|name| std::env::var(name).ok())
    }

    fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Self {
        let filled = |text: String| Some(text.trim().to_owned()).filter(|text| !text.is_empty());
        let first = |names: &[&str]| names.iter().find_map(|name| filled(variable(name)?));
        let path = |names: &[&str]| first(names).map(|path| expand_home(&path));
        let seconds = |name| {
            let seconds: u32 = first(&[name])?.parse().ok().filter(|&value| value > 0)?;
            Some(Duration::from_secs(seconds.into()))
        };
        let home = path(&["HF_HOME"]).unwrap_or_else(|| {
            let caches = path(&["XDG_CACHE_HOME"]).unwrap_or_else(|| expand_home("~/.cache"));
            caches.join("huggingface")
        });
        let token_file = path(&["HF_TOKEN_PATH"]).unwrap_or_else(|| home.join("token"));
        let endpoint = first(&["HF_ENDPOINT"]).unwrap_or_else(|| DEFAULT_ENDPOINT.to_owned());
        Self {
            endpoint: endpoint.trim_end_matches('/').to_owned(),
            cache: path(&["HF_HUB_CACHE", "HUGGINGFACE_HUB_CACHE"])
                .unwrap_or_else(|| home.join("hub")),
            offline: first(&["HF_HUB_OFFLINE", "TRANSFORMERS_OFFLINE"])
                .is_some_and(|value| matches!(&*value.to_lowercase(), "1" | "on" | "yes" | "true")),
            token: first(&["HF_TOKEN", "HUGGING_FACE_HUB_TOKEN"])
                .or_else(|| filled(read_text(&token_file).ok()?)),
            metadata_timeout: seconds("HF_HUB_ETAG_TIMEOUT").unwrap_or(DEFAULT_METADATA_TIMEOUT),
            download_timeout: seconds("HF_HUB_DOWNLOAD_TIMEOUT")
                .unwrap_or(DEFAULT_DOWNLOAD_TIMEOUT),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn settings(variables: &[(&str, &str)]) -> Settings {
        // The tests must not read the token of whoever runs them.
        let all = [variables, &[("HF_TOKEN", "unused")]].concat();
        Settings::from_variables(|name| {
            let (_, value) = all.iter().find(|(key, _)| *key == name)?;
            Some((*value).to_owned())
        })
    }

    #[test]
    fn the_most_specific_cache_variable_wins() {
        let all = [
            ("XDG_CACHE_HOME", "/x"),
            ("HF_HOME", "/h"),
            ("HF_HUB_CACHE", "/c"),
        ];
        assert_eq!(settings(&all).cache, Path::new("/c"));
        assert_eq!(settings(&all[..2]).cache, Path::new("/h/hub"));
        assert_eq!(settings(&all[..1]).cache, Path::new("/x/huggingface/hub"));
        let default = expand_home("~/.cache/huggingface/hub");
        assert_eq!(settings(&[("HF_HOME", "")]).cache, default);
    }

    #[test]
    fn offline_mode_needs_a_true_value() {
        for (value, offline) in [("1", true), ("TRUE", true), ("0", false), ("", false)] {
            assert_eq!(settings(&[("HF_HUB_OFFLINE", value)]).offline, offline);
        }
    }
}
