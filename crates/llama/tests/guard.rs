//! The guard against an exception where C++ cannot catch it, as in llama.cpp's destructors after a GPU fault.

use std::ffi::c_void;
use std::process::Command;

use llama::{Guardable, c_path};

const SOURCE: &str = r#"
#include <exception>
#include <stdexcept>
struct context { ~context() noexcept { [] { throw std::runtime_error("device lost"); }(); } };
extern "C" int fail() { context lost; return 0; }
extern "C" int pending() { return std::uncaught_exceptions() + (std::current_exception() != nullptr); }
"#;

#[test]
fn an_exception_in_a_destructor_becomes_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let (source, library) = (
        folder.path().join("fail.cpp"),
        folder.path().join("fail.so"),
    );
    std::fs::write(&source, SOURCE).unwrap();
    let options = ["-std=c++17", "-shared", "-fPIC", "-o"];
    assert!(
        Command::new("c++")
            .args(options)
            .args([&library, &source])
            .status()
            .unwrap()
            .success()
    );

    // SAFETY: both functions have this signature, and the library stays loaded.
    let call = |name: &std::ffi::CStr| unsafe {
        let library = libc::dlopen(c_path(&library).unwrap().as_ptr(), libc::RTLD_NOW);
        let function = libc::dlsym(library, name.as_ptr());
        std::mem::transmute::<*mut c_void, unsafe extern "C" fn() -> i32>(function).call_guarded(())
    };
    for _ in 0..3 {
        assert_eq!(call(c"fail").unwrap_err().0, "device lost");
        assert_eq!(call(c"pending").unwrap(), 0);
    }
}
