//! The names of a split model's files: `NAME-00001-of-00003.gguf`.

use std::path::{Path, PathBuf};

#[derive(Debug, PartialEq)]
pub struct ShardName<'a> {
    pub prefix: &'a str,
    /// From 1.
    pub number: u16,
    pub count: u16,
}

impl<'a> ShardName<'a> {
    pub fn parse(name: &'a str) -> Option<Self> {
        let five_digits = |text: &str| {
            let plain = text.len() == 5 && text.bytes().all(|byte| byte.is_ascii_digit());
            text.parse().ok().filter(|_| plain)
        };
        let (rest, count) = name.strip_suffix(".gguf")?.rsplit_once("-of-")?;
        let (prefix, number) = rest.rsplit_once('-')?;
        let (number, count) = (five_digits(number)?, five_digits(count)?);
        (1..=count).contains(&number).then_some(Self {
            prefix,
            number,
            count,
        })
    }

    /// Every file of the model that `name` is, or is a part of.
    pub fn all(name: &str) -> Vec<String> {
        match ShardName::parse(name) {
            Some(ShardName { prefix, count, .. }) => (1..=count)
                .map(|number| format!("{prefix}-{number:05}-of-{count:05}.gguf"))
                .collect(),
            None => vec![name.to_owned()],
        }
    }
}

/// [`ShardName::all`] for a path.
pub fn shard_paths(path: &Path) -> Vec<PathBuf> {
    match path.file_name().and_then(|name| name.to_str()) {
        Some(name) => (ShardName::all(name).iter())
            .map(|name| path.with_file_name(name))
            .collect(),
        None => vec![path.to_owned()],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_shard_names_all_of_them() {
        assert_eq!(
            ShardName::all("Q8/a-b-00002-of-00002.gguf"),
            ["Q8/a-b-00001-of-00002.gguf", "Q8/a-b-00002-of-00002.gguf"]
        );
        for whole in ["a.gguf", "a-1-of-2.gguf", "a-00003-of-00002.gguf"] {
            assert_eq!(ShardName::all(whole), [whole]);
        }
    }
}
