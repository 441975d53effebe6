//! Picks one of a repository's files, by the names that quantizers give them.

use std::collections::BTreeSet;

use super::reference::Wanted;
use crate::gguf::{GgufRole, ShardName};

const MODEL_DEFAULTS: [&str; 3] = ["Q4_K_M", "Q8_0", "Q4_0"];
const COMPANION_DEFAULTS: [&str; 4] = ["F16", "BF16", "Q8_0", "F32"];
/// Marks of files that lie beside a model and carry the same quantization names.
const SIDE_FILE_MARKS: [&str; 5] = ["imatrix", "mtp-", "eagle3-", "dflash-", "dspark-"];

/// A draft head, which a repository keeps beside its model.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Head {
    Mtp,
    Eagle3,
}

impl Head {
    pub(super) fn is_in_name(self, file: &str) -> bool {
        name_of(file).contains(match self {
            Self::Mtp => "mtp-",
            Self::Eagle3 => "eagle3-",
        })
    }
}

/// The wanted file, or its first shard. The error lists what there is to choose from.
pub fn choose(
    files: &[String],
    wanted: &Wanted,
    role: GgufRole,
    head: Option<Head>,
) -> Result<String, String> {
    let candidates = candidates(files, role, head);
    let with_tag = |tag: &str| {
        let matching = candidates.iter().filter(|file| has_tag(file, tag));
        // The shortest is the plain one where there are `Q4_0` and `UD-Q4_0`.
        matching
            .min_by_key(|file| (stem(file).len(), **file))
            .copied()
    };
    let found = match (wanted, &candidates[..]) {
        (Wanted::File(name), _) => files.iter().find(|file| *file == name).map(String::as_str),
        (Wanted::Quantization(tag), _) => with_tag(tag),
        (Wanted::Default, [only]) => Some(*only),
        (Wanted::Default, _) if role == GgufRole::Model => {
            MODEL_DEFAULTS.into_iter().find_map(with_tag)
        }
        (Wanted::Default, _) => COMPANION_DEFAULTS.into_iter().find_map(with_tag),
    };
    if let Some(file) = found {
        return Ok(file.to_owned());
    }
    let list = |names: BTreeSet<&str>| Vec::from_iter(names).join(", ");
    let tags = list(candidates.iter().map(|file| label(file)).collect());
    Err(match wanted {
        _ if candidates.is_empty() && role == GgufRole::Projector => {
            "has no projector (a GGUF file with mmproj in its name)".to_owned()
        }
        _ if candidates.is_empty() => "has no GGUF model".to_owned(),
        Wanted::File(name) => {
            let names = list(candidates.iter().copied().collect());
            format!("has no file {name}; it has {names}")
        }
        Wanted::Quantization(tag) => format!("has no quantization {tag}; it has {tags}"),
        Wanted::Default => format!("has several files; add :QUANT with one of {tags}"),
    })
}

fn name_of(file: &str) -> String {
    file.rsplit(['/', '\\'])
        .next()
        .unwrap_or(file)
        .to_ascii_lowercase()
}

fn candidates(files: &[String], role: GgufRole, head: Option<Head>) -> Vec<&str> {
    let fits = |file: &&str| {
        let name = name_of(file);
        name.ends_with(".gguf")
            && name.contains("mmproj") == (role == GgufRole::Projector)
            && ShardName::parse(file).is_none_or(|shard| shard.number == 1)
    };
    let (side, main): (Vec<_>, Vec<_>) = (files.iter().map(String::as_str).filter(fits))
        .partition(|file| (SIDE_FILE_MARKS.iter()).any(|mark| name_of(file).contains(mark)));
    let is_head = |file: &&str| head.is_some_and(|head| head.is_in_name(file));
    if side.iter().any(is_head) {
        return side.into_iter().filter(is_head).collect();
    }
    // A repository may hold nothing but draft heads, or a model that has such a word in its name.
    if main.is_empty() { side } else { main }
}

/// The path without its shard numbers and extension.
fn stem(file: &str) -> &str {
    match ShardName::parse(file) {
        Some(shard) => shard.prefix,
        None => file.rsplit_once('.').map_or(file, |(stem, _)| stem),
    }
}

/// `Q4_K` is not in `Q4_K_M`, and `F16` is not in `BF16`.
fn has_tag(file: &str, tag: &str) -> bool {
    let (stem, tag) = (stem(file).to_ascii_uppercase(), tag.to_ascii_uppercase());
    stem.match_indices(&tag).any(|(start, _)| {
        let (before, after) = (&stem[..start], &stem[start + tag.len()..]);
        (before.is_empty() || before.ends_with(['-', '.', '_', '/']))
            && (after.is_empty() || after.starts_with(['-', '.', '/']))
    })
}

/// What a user would write after the colon to get this file.
fn label(file: &str) -> &str {
    let is_quantization = |word: &&str| {
        let word = word.to_ascii_uppercase();
        ["Q", "IQ", "TQ", "F", "BF", "FP", "MXFP", "NVFP"]
            .iter()
            .any(|family| {
                (word.strip_prefix(family)).is_some_and(|bits| bits.starts_with(char::is_numeric))
            })
    };
    let stem = stem(file);
    let name = stem.rsplit('/').next().unwrap_or(stem);
    stem.rsplit(['-', '.', '/'])
        .find(is_quantization)
        .unwrap_or(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILES: [&str; 10] = [
        "README.md",
        "mmproj-BF16.gguf",
        "mmproj-F16.gguf",
        "mtp-Q4_K_M.gguf",
        "Qwen3-1.7B-BF16.gguf",
        "Qwen3-1.7B-IQ4_XS.gguf",
        "Qwen3-1.7B-UD-Q4_K_M.gguf",
        "Qwen3-1.7B.q4_k_m.gguf",
        "Q8_0/Qwen3-00002-of-00002.gguf",
        "Q8_0/Qwen3-00001-of-00002.gguf",
    ];

    fn pick(files: &[&str], tag: Option<&str>, role: GgufRole) -> Result<String, String> {
        let files: Vec<String> = files.iter().map(|&file| file.to_owned()).collect();
        let wanted = tag.map_or(Wanted::Default, |tag| Wanted::Quantization(tag.into()));
        choose(&files, &wanted, role, None)
    }

    #[test]
    fn a_quantization_names_its_file() {
        for (tag, role, index) in [
            (None, GgufRole::Model, 7),
            (Some("Q4_K_M"), GgufRole::Model, 7),
            (Some("ud-q4_k_m"), GgufRole::Model, 6),
            (Some("BF16"), GgufRole::Model, 4),
            (Some("Q8_0"), GgufRole::Model, 9),
            (None, GgufRole::Projector, 2),
            (Some("BF16"), GgufRole::Projector, 1),
        ] {
            assert_eq!(pick(&FILES, tag, role).unwrap(), FILES[index]);
        }
    }

    #[test]
    fn a_head_is_taken_where_the_repository_has_one() {
        let (files, wanted) = (
            FILES.map(str::to_owned),
            Wanted::Quantization("Q4_K_M".into()),
        );
        let pick = |head| choose(&files, &wanted, GgufRole::Model, Some(head)).unwrap();
        assert_eq!([pick(Head::Mtp), pick(Head::Eagle3)], [FILES[3], FILES[7]]);
    }

    #[test]
    fn a_part_of_a_name_does_not_match_and_the_choices_are_listed() {
        for tag in ["F16", "Q4_K", "Q4_XS"] {
            assert_eq!(
                pick(&FILES, Some(tag), GgufRole::Model).unwrap_err(),
                format!("has no quantization {tag}; it has BF16, IQ4_XS, Q4_K_M, Q8_0, q4_k_m")
            );
        }
    }

    #[test]
    fn with_no_usual_quantization_only_a_single_file_is_chosen() {
        let pick = |files| pick(files, None, GgufRole::Model);
        assert_eq!(pick(&["a-MTP-Q2_K.gguf"]).unwrap(), "a-MTP-Q2_K.gguf");
        assert!((pick(&["a-Q2_K.gguf", "b.gguf"]).unwrap_err()).ends_with("one of Q2_K, b"));
        assert_eq!(pick(&["a.safetensors"]).unwrap_err(), "has no GGUF model");
    }
}
