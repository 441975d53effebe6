//! The syntax of a hub reference.

use std::fmt;

use percent_encoding::percent_decode_str;

use crate::checksum::is_hex;
use crate::error::FileError;

pub const DEFAULT_REVISION: &str = "main";

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct HubReference {
    /// `owner/name`.
    pub repo: String,
    /// A branch, a tag or a commit.
    pub revision: String,
    pub wanted: Wanted,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wanted {
    Default,
    Quantization(String),
    File(String),
}

impl HubReference {
    /// `None` for text that is not meant as a hub reference.
    pub fn parse(text: &str) -> Result<Option<Self>, FileError> {
        let Some(rest) = text.strip_prefix("hf://").or(text.strip_prefix("hf:")) else {
            // With no prefix, only `owner/repo:QUANT` cannot be a mistyped path.
            let has_quantization = |found: &Self| matches!(found.wanted, Wanted::Quantization(_));
            return Ok(Self::from_parts(text).filter(has_quantization));
        };
        let rule = "write hf:owner/repo, hf:owner/repo:QUANT or hf:owner/repo/file.gguf, \
                    with @REVISION after the repository if needed";
        (Self::from_parts(rest).map(Some))
            .ok_or_else(|| FileError::malformed("hub reference", text, rule))
    }

    fn from_parts(text: &str) -> Option<Self> {
        let (owner, rest) = text.split_once('/')?;
        let (name, rest) = rest.split_at(rest.find(['/', ':', '@']).unwrap_or(rest.len()));
        let (revision, rest) = match rest.strip_prefix('@') {
            Some(rest) => split_revision(rest)?,
            None => (DEFAULT_REVISION.to_owned(), rest),
        };
        let wanted = match rest.split_at_checked(1) {
            None => Wanted::Default,
            Some((":", tag)) if is_name(tag) => Wanted::Quantization(tag.to_owned()),
            Some(("/", file)) if is_repo_path(file) => Wanted::File(file.to_owned()),
            Some(_) => return None,
        };
        let repo = format!("{owner}/{name}");
        // The cache writes `--` for the slash, so the hub forbids it in names.
        ([owner, name].into_iter().all(is_name) && !repo.contains("--")).then_some(Self {
            repo,
            revision,
            wanted,
        })
    }
}

/// As in the hub's own paths: `refs/pr/1` and `refs/convert/NAME` stand as they are, and any other
/// slash in a revision is written `%2F`.
fn split_revision(text: &str) -> Option<(String, &str)> {
    let mut ends = text.match_indices('/').map(|(at, _)| at);
    let end = ends.nth(names_in_revision(text) - 1).unwrap_or(text.len());
    let (revision, rest) = text.split_at(text[..end].find(':').unwrap_or(end));
    let revision = percent_decode_str(revision).decode_utf8().ok()?;
    (revision.split('/').all(is_name)).then(|| (revision.into_owned(), rest))
}

fn names_in_revision(text: &str) -> usize {
    let is_special = text.starts_with("refs/pr/") || text.starts_with("refs/convert/");
    if is_special { 3 } else { 1 }
}

impl fmt::Display for HubReference {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "hf:{}", self.repo)?;
        if self.revision != DEFAULT_REVISION {
            if names_in_revision(&self.revision) == self.revision.split('/').count() {
                write!(out, "@{}", self.revision)?;
            } else {
                write!(out, "@{}", self.revision.replace('/', "%2F"))?;
            }
        }
        match &self.wanted {
            Wanted::Default => Ok(()),
            Wanted::Quantization(tag) => write!(out, ":{tag}"),
            Wanted::File(file) => write!(out, "/{file}"),
        }
    }
}

/// Whether `text` is safe as one part of both a URL and a path.
pub fn is_name(text: &str) -> bool {
    (1..=128).contains(&text.len())
        && !text.starts_with('.')
        && (text.bytes()).all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

pub fn is_commit(text: &str) -> bool {
    is_hex(text, 40)
}

/// Whether `path` stays inside the folder that it is joined to, on every system.
pub fn is_repo_path(path: &str) -> bool {
    !path.contains(|c: char| c.is_control() || c == '\\' || c == ':')
        && (path.split('/')).all(|part| !part.trim_matches(['.', ' ']).is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_is_read() {
        for (text, meaning) in [
            ("hf:o/r", "hf:o/r"),
            ("hf:o/r-1.5B:Q4_K_M", "hf:o/r-1.5B:Q4_K_M"),
            ("hf://o/r/sub/a b.gguf", "hf:o/r/sub/a b.gguf"),
            ("hf:o/r@v1.0/a.gguf", "hf:o/r@v1.0/a.gguf"),
            ("hf:o/r@main:q8_0", "hf:o/r:q8_0"),
            ("hf:o/r@refs/pr/1:Q4_0", "hf:o/r@refs/pr/1:Q4_0"),
            ("hf:o/r@refs%2Fpr%2F1/b/a.gguf", "hf:o/r@refs/pr/1/b/a.gguf"),
            ("hf:o/r@fix%2fq4/a.gguf", "hf:o/r@fix%2Fq4/a.gguf"),
            ("o/r:UD-Q4_K_XL", "hf:o/r:UD-Q4_K_XL"),
        ] {
            let reference = HubReference::parse(text).unwrap().unwrap();
            assert_eq!(reference.to_string(), meaning);
        }
    }

    #[test]
    fn a_path_is_never_taken_for_a_reference() {
        for path in [
            "models/a.gguf",
            "a/b/c.gguf",
            "./a:Q4",
            "/a/b:Q4",
            "C:/a.gguf",
            "~/a:Q4",
        ] {
            assert_eq!(HubReference::parse(path).unwrap(), None, "{path}");
        }
    }

    #[test]
    fn a_reference_cannot_leave_the_cache() {
        for rest in [
            "",
            "o",
            "o/",
            "o/r:",
            "o/r/",
            "../r",
            "o/..",
            "o/r/../a",
            "o/r//a",
            "o/r@../a",
            "o/r/a\\b",
            "o--x/r",
            "o/r?x",
            "o/r:Q4/a",
            "o/r@",
            "o/r@a%2F..",
            "o/r@%2Fa",
            "o/r@refs/pr/../a",
            "o/r@refs/pr/",
        ] {
            assert!(
                HubReference::parse(&format!("hf:{rest}")).is_err(),
                "{rest}"
            );
        }
    }
}
