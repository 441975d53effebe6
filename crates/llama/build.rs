//! Compiles the C++ shims, and puts ggml's back ends beside the library.

mod rpath;

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const SHIM_DIR: &str = "shims";
const LLAMA_INCLUDE_DIRS: [&str; 7] = [
    "include",
    "ggml/include",
    "ggml/src",
    "common",
    "src",
    "tools/mtmd",
    "vendor",
];

fn main() -> Result<()> {
    let llama_root = PathBuf::from(std::env::var("DEP_LLAMA_ROOT").map_err(
        |_| "llama-cpp-sys-4 did not compile llama.cpp; prebuilt libraries are not supported",
    )?);
    let source = llama_source(&llama_root)?;
    if !source.join("plugin-patches.txt").exists() {
        println!(
            "cargo:warning=llama.cpp was built without this project's patches and options; \
             copy its cmake/ and .cargo/config.toml, and run `cargo clean`"
        );
    }
    compile_shims(&source)?;

    // The folder's name holds a hash of llama.cpp's version, which saved caches depend on.
    let build = llama_root.file_name().unwrap_or_default().to_string_lossy();
    println!("cargo:rustc-env=LLAMA_CPP_BUILD={build}");

    let out_dir = PathBuf::from(std::env::var("OUT_DIR")?);
    let profile_dir = out_dir.ancestors().nth(3).ok_or("unexpected OUT_DIR")?;
    for folder in [profile_dir.to_owned(), profile_dir.join("deps")] {
        place_backends(&llama_root.join("bin"), &folder)?;
        // Tests and scripts find llama.cpp's own tools through this file.
        let root = llama_root.to_string_lossy();
        fs::write(folder.join("llama-cpp-root.txt"), root.as_bytes())?;
    }

    rpath::search_own_folder();
    Ok(())
}

/// The patched source that CMake compiled.
fn llama_source(llama_root: &Path) -> Result<PathBuf> {
    let cache = fs::read_to_string(llama_root.join("tree/CMakeCache.txt"))
        .or_else(|_| fs::read_to_string(llama_root.join("build/CMakeCache.txt")))?;
    let source = cache
        .lines()
        .find_map(|line| line.strip_prefix("CMAKE_HOME_DIRECTORY:INTERNAL="));
    Ok(source
        .ok_or("CMakeCache.txt names no source folder")?
        .into())
}

fn compile_shims(llama_source: &Path) -> Result<()> {
    println!("cargo:rerun-if-changed={SHIM_DIR}");
    let mut build = cc::Build::new();
    build.cpp(true).std("c++17").opt_level(1).warnings(false);
    if build.get_compiler().is_like_msvc() {
        // Without this, MSVC assumes that `extern "C"` functions never throw.
        build.flag("/EHs").flag("/EHc-");
    }
    build.includes(LLAMA_INCLUDE_DIRS.map(|folder| llama_source.join(folder)));
    for entry in fs::read_dir(SHIM_DIR)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "cpp") {
            build.file(path);
        }
    }
    Ok(build.try_compile("plugin_shims")?)
}

/// CMake installs the loadable back ends among the programs.
fn place_backends(programs: &Path, folder: &Path) -> Result<()> {
    // Those of an earlier build may not fit this one. A running process may have them mapped, so
    // they are not written over.
    for old in backends_in(folder)? {
        let _ = fs::remove_file(old);
    }
    for backend in backends_in(programs)? {
        fs::copy(&backend, folder.join(backend.strip_prefix(programs)?))?;
    }
    Ok(())
}

fn backends_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut backends = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let stem = name.strip_suffix(".so").or(name.strip_suffix(".dll"));
        let is_linked = |stem: &str| stem.ends_with("-rm") || stem.ends_with("ggml-base");
        if stem.is_some_and(|stem| stem.contains("ggml-") && !is_linked(stem)) {
            backends.push(entry.path());
        }
    }
    Ok(backends)
}
