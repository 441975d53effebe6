//! The rules of the source tree's shape.

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn crate_roots() -> Vec<PathBuf> {
    let crates = std::fs::read_dir(root().join("crates")).unwrap();
    let libraries = crates.map(|entry| entry.unwrap().path().join("src/lib.rs"));
    let others = [
        "src/lib.rs",
        "loader/src/lib.rs",
        "cli/src/lib.rs",
        "cli/src/bin/llama-node/main.rs",
    ];
    libraries
        .chain(others.map(|path| root().join(path)))
        .collect()
}

fn reachable<'a>(
    graph: &'a BTreeMap<PathBuf, BTreeSet<PathBuf>>,
    from: &PathBuf,
) -> BTreeSet<&'a PathBuf> {
    let (mut seen, mut next) = (BTreeSet::new(), Vec::from_iter(&graph[from]));
    while let Some(file) = next.pop() {
        if seen.insert(file) {
            next.extend(&graph[file]);
        }
    }
    seen
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let graph: BTreeMap<_, _> = crate_roots()
        .iter()
        .flat_map(|root| imports::graph(root))
        .collect();
    let scheduler = root().join("crates/engine/src/scheduler.rs");
    assert!(graph[&scheduler].contains(&root().join("crates/engine/src/cache/slots.rs")));

    let in_circle = graph
        .keys()
        .filter(|file| reachable(&graph, file).contains(file));
    assert_eq!(in_circle.collect::<Vec<_>>(), [] as [&PathBuf; 0]);
}

#[test]
fn only_one_crate_depends_on_llama_cpp() {
    let lock = std::fs::read_to_string(root().join("Cargo.lock")).unwrap();
    let users_of = |dependency: &str| -> Vec<_> {
        let packages = lock
            .split("[[package]]")
            .filter(|it| it.contains(&format!("\n \"{dependency}\",")));
        packages.filter_map(|it| it.split('"').nth(1)).collect()
    };
    assert_eq!(users_of("llama-cpp-sys-4"), ["llama-cpp-native"]);
    assert_eq!(users_of("llama-cpp-native"), ["llama-cpp-plugin"]);
}

#[test]
fn unsafe_code_is_allowed_only_where_the_layout_says() {
    let source = root().join("crates/llama/src");
    let text = |file: &Path| std::fs::read_to_string(file).unwrap();
    assert!(text(&source.join("lib.rs")).contains("#![deny(unsafe_code)]"));

    let files = imports::graph(&source.join("lib.rs"));
    let allowing: Vec<_> = (files.keys())
        .filter(|file| text(file).contains("allow(unsafe_code)"))
        .map(|file| file.strip_prefix(&source).unwrap())
        .collect();
    let expected = ["compat/methods.rs", "cpu/mod.rs", "ffi/mod.rs", "os/mod.rs"];
    assert_eq!(allowing, expected.map(Path::new));
}
