#[path = "crates/llama/rpath.rs"]
mod rpath;

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    rpath::search_own_folder();
}
