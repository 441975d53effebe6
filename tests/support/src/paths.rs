//! Where the library, the models and llama.cpp's own tools are.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};

/// The library that Cargo built beside this test.
pub fn plugin_path() -> PathBuf {
    let test = std::env::current_exe().expect("the test has a path");
    test.with_file_name(format!("{DLL_PREFIX}llama_cpp_plugin{DLL_SUFFIX}"))
}

/// The folder that `scripts/test.sh` fills.
pub fn cache_dir() -> PathBuf {
    std::env::var_os("LLAMA_CPP_DEV_CACHE").map_or_else(
        || {
            let home = std::env::home_dir().expect("the user has a home folder");
            home.join(".cache/llama-cpp-plugin")
        },
        PathBuf::from,
    )
}

/// The path of the test model `NAME.gguf`, unless `name` is a path. A missing model fails the test.
pub fn model(name: &str) -> String {
    let path = if name.ends_with(".gguf") {
        name.into()
    } else {
        cache_dir().join(format!("models/{name}.gguf"))
    };
    assert!(
        path.is_file(),
        "{} is missing; scripts/test.sh fetches the test models",
        path.display()
    );
    path.display().to_string()
}

/// A program such as `llama-completion`, built from the very source that the plugin links.
pub fn llama_tool(name: &str) -> PathBuf {
    let root = std::fs::read_to_string(plugin_path().with_file_name("llama-cpp-root.txt"))
        .expect("the build script records where llama.cpp was built");
    Path::new(&root).join("bin").join(name)
}
