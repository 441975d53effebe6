//! For the build script of each package that links llama.cpp: link arguments are not inherited.

/// Makes the package's libraries and tests find llama.cpp's beside them.
pub fn search_own_folder() {
    match std::env::var("CARGO_CFG_TARGET_OS")
        .unwrap_or_default()
        .as_str()
    {
        "windows" => {}
        "macos" => println!("cargo:rustc-link-arg=-Wl,-rpath,@loader_path"),
        // DT_RPATH, unlike DT_RUNPATH, is searched before LD_LIBRARY_PATH.
        _ => println!("cargo:rustc-link-arg=-Wl,--disable-new-dtags,-rpath,$ORIGIN"),
    }
}
