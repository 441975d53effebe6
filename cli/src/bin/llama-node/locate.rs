//! Finds the plugin file when none is named.

use std::env::consts::{ARCH, DLL_PREFIX, DLL_SUFFIX, OS};
use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::error::{CliError, Result};

/// Where the host keeps the plugins that it has downloaded.
const HOST_CACHE: &str = "remotemedia-plugins/cache";
const HOST_CACHE_DEPTH: usize = 4;

pub fn plugin_file(named: Option<PathBuf>) -> Result<PathBuf> {
    let path = named.or_else(search).ok_or_else(|| {
        CliError::Failed(format!(
            "no plugin file found; name {} or {} with --plugin or LLAMA_CPP_PLUGIN",
            released_name(),
            built_name()
        ))
    })?;
    if !path.is_file() {
        return Err(CliError::file(&path, "there is no such plugin file"));
    }
    // The system would look for a bare name among its own libraries.
    Ok(std::path::absolute(path)?)
}

fn released_name() -> String {
    format!("libllama-cpp-{ARCH}-{OS}{DLL_SUFFIX}")
}

fn built_name() -> String {
    format!("{DLL_PREFIX}llama_cpp_plugin{DLL_SUFFIX}")
}

fn search() -> Option<PathBuf> {
    let program = env::current_exe().unwrap_or_default();
    let folders = [
        program.parent().unwrap_or(Path::new(".")),
        Path::new("."),
        Path::new("target/release"),
    ];
    (folders.iter())
        .flat_map(|folder| [released_name(), built_name()].map(|name| folder.join(name)))
        .find(|path| path.is_file())
        .or_else(|| {
            let downloads = releases_below(Path::new(HOST_CACHE), HOST_CACHE_DEPTH);
            (downloads.into_iter())
                .max_by_key(|path| path.metadata().and_then(|m| m.modified()).ok())
        })
}

fn releases_below(path: &Path, depth: usize) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) if depth > 0 => (entries.flatten())
            .flat_map(|entry| releases_below(&entry.path(), depth - 1))
            .collect(),
        Err(_) if path.ends_with(released_name()) => vec![path.to_owned()],
        _ => Vec::new(),
    }
}
