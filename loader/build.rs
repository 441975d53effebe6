//! Tells the crate which payload to embed: the one that `scripts/release/pack.py` made, or none.

use std::path::PathBuf;
use std::{env, fs, io};

const PAYLOAD_VARIABLE: &str = "LLAMA_CPP_PAYLOAD_DIR";

fn main() -> io::Result<()> {
    println!("cargo:rerun-if-env-changed={PAYLOAD_VARIABLE}");
    let folder = match env::var_os(PAYLOAD_VARIABLE) {
        Some(folder) => PathBuf::from(folder),
        None => {
            let folder = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets OUT_DIR"));
            fs::write(folder.join("index.json"), "null")?;
            fs::write(folder.join("payload.tar.xz"), "")?;
            folder
        }
    };
    println!("cargo:rustc-env=PAYLOAD_DIR={}", folder.display());
    Ok(())
}
