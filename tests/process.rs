//! What the plugin does to the process that it shares with the host.
//!
//! This program must not link the plugin's crate: llama.cpp would then load before the tests start.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::process::Command;

use serde_json::json;
use test_support::{GENERATION, Session, plugin_path};

use test_support::child::{assert_exit_code, run_alone};

fn take_a_turn() {
    Session::greedy(GENERATION, "tiny-llama", json!({})).turn("Hello.");
}

/// A function of the plugin's ggml, or of the C++ library.
fn function(library: &str, name: &CStr) -> *mut c_void {
    let library = CString::new(library).unwrap();
    // SAFETY: both are C strings, and the library stays loaded.
    let function = unsafe {
        libc::dlsym(
            libc::dlopen(library.as_ptr(), libc::RTLD_NOW),
            name.as_ptr(),
        )
    };
    assert!(!function.is_null(), "{library:?} has no {name:?}");
    function
}

fn ggml() -> String {
    let path = plugin_path().with_file_name("libggml-base-rm.so.0");
    path.to_str().unwrap().to_owned()
}

#[test]
fn the_tokenizer_runs_its_own_optimized_copy_of_std_regex() {
    let mut ldd = Command::new("ldd");
    ldd.arg("-r").arg(plugin_path()).env("LD_DEBUG", "bindings");
    let output = ldd.output().unwrap();
    let log = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    let bindings: Vec<_> = (log.lines())
        .filter(|it| it.contains("libllama-rm.so.0 [0] to "))
        .collect();
    assert!(!bindings.is_empty(), "{log}");
    // The function that matches a regex. One that is bound as the library is linked is not listed.
    let borrowed = bindings.iter().find(|it| it.contains("_M_dfs"));
    assert_eq!(borrowed, None);
}

#[test]
fn the_hosts_environment_is_left_alone() {
    let output = run_alone("the_hosts_environment_is_left_alone", || {
        let before: Vec<_> = std::env::vars_os().collect();
        take_a_turn();
        assert_eq!(std::env::vars_os().collect::<Vec<_>>(), before);
    });
    assert_exit_code(&output, 0);
}

#[test]
fn the_hosts_own_uncaught_exception_goes_straight_to_its_own_handler() {
    extern "C" fn on_fork() {
        // SAFETY: the call has no preconditions.
        unsafe { libc::_exit(1) }
    }
    extern "C" fn hosts_handler() {
        // SAFETY: as above.
        unsafe { libc::_exit(9) }
    }
    let test = "the_hosts_own_uncaught_exception_goes_straight_to_its_own_handler";
    let output = run_alone(test, || {
        let set_terminate = function("libstdc++.so.6", c"_ZSt13set_terminatePFvvE");
        let terminate = function("libstdc++.so.6", c"_ZSt9terminatev");
        // SAFETY: these are the two functions' signatures.
        unsafe {
            std::mem::transmute::<*mut c_void, extern "C" fn(extern "C" fn())>(set_terminate)(
                hosts_handler,
            );
            take_a_turn();
            libc::pthread_atfork(Some(on_fork), None, None);
            std::mem::transmute::<*mut c_void, extern "C" fn()>(terminate)();
        }
    });
    assert_exit_code(&output, 9);
}

/// As Metal's did, for a model that is still cached.
#[test]
fn an_assert_in_a_static_destructor_does_not_hang_the_exit() {
    extern "C" fn destructor() {
        type Abort = unsafe extern "C" fn(*const c_char, c_int, *const c_char, ...);
        // SAFETY: this is the function's signature, and the alarm ends a process that hangs.
        unsafe {
            libc::alarm(120);
            let abort = std::mem::transmute::<*mut c_void, Abort>(function(&ggml(), c"ggml_abort"));
            abort(c"device.m".as_ptr(), 1, c"buffers are left".as_ptr());
        }
    }
    let test = "an_assert_in_a_static_destructor_does_not_hang_the_exit";
    let output = run_alone(test, || {
        // SAFETY: the handler is a plain function.
        unsafe { libc::atexit(destructor) };
        take_a_turn();
        std::process::exit(7);
    });
    assert_exit_code(&output, 7);
    assert!(String::from_utf8_lossy(&output.stderr).contains("buffers are left"));
}
