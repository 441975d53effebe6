//! Real declarations and their right calls, from the Berkeley Function Calling Leaderboard.

use std::path::Path;

use grammar::Schema;
use serde_json::{Map, Value};

pub struct Case {
    pub id: String,
    pub tool: Value,
    pub arguments: Value,
}

fn lines(path: &Path) -> Vec<Value> {
    let text = std::fs::read_to_string(path).unwrap();
    text.lines().map(|line| line.parse().unwrap()).collect()
}

/// An answer lists the values that are right for each key. An empty string leaves the key out.
fn choose(value: &Value, choice: usize) -> Value {
    let pick = |(key, options): (&String, &Value)| {
        let options = options
            .as_array()
            .map_or(std::slice::from_ref(options), |it| &it[..]);
        let option = options
            .get(choice)
            .or(options.last())
            .filter(|it| **it != "")?;
        Some((key.clone(), choose(option, choice)))
    };
    match value {
        Value::Object(keys) => keys.iter().filter_map(pick).collect::<Map<_, _>>().into(),
        Value::Array(items) => items.iter().map(|item| choose(item, choice)).collect(),
        other => other.clone(),
    }
}

/// Also counts the answers that break their own declaration, whichever values are chosen.
pub fn cases() -> (Vec<Case>, usize) {
    let folder = crate::cache_dir().join("bfcl");
    let files = std::fs::read_dir(folder.join("answers")).expect("scripts/test.sh fetches them");
    let mut files: Vec<_> = files.map(|entry| entry.unwrap().path()).collect();
    files.sort();
    let (mut cases, mut invalid) = (Vec::new(), 0);
    for answers in files {
        let tasks = lines(&folder.join(answers.file_name().unwrap()));
        for (task, answer) in tasks.iter().zip(lines(&answers)) {
            let (name, options) = answer["ground_truth"][0]
                .as_object()
                .unwrap()
                .iter()
                .next()
                .unwrap();
            let mut declared = task["function"].as_array().unwrap().iter();
            let tool = declared
                .find(|tool| tool["name"] == **name)
                .unwrap()
                .clone();
            let schema = Schema::new(&tool["parameters"]).unwrap();
            let is_valid = |it: &Value| schema.check(it).is_ok();
            match (0..4).map(|choice| choose(options, choice)).find(is_valid) {
                Some(arguments) => cases.push(Case {
                    id: task["id"].as_str().unwrap().into(),
                    tool,
                    arguments,
                }),
                None => invalid += 1,
            }
        }
    }
    (cases, invalid)
}
