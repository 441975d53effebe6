//! What the dynamic linker has made of the plugin's libraries.

use std::ffi::{CStr, c_void};
use std::path::{Path, PathBuf};
use std::ptr::NonNull;

/// A library in the process's global scope that takes the place of one of the plugin's `functions`.
/// A release has none, since its symbols have names of their own.
#[cfg(target_os = "linux")]
pub fn conflicting_library(plugin: &Path, functions: &[*const c_void]) -> Option<PathBuf> {
    let plugin = c_name(plugin)?;
    // SAFETY: both handles are to what is loaded already, and it all stays loaded.
    unsafe {
        // A lookup in this handle sees only the plugin and its own dependencies.
        let own = libc::dlopen(plugin.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if own.is_null() {
            return None;
        }
        let global = libc::dlopen(std::ptr::null(), libc::RTLD_LAZY);
        let conflicting_library = functions.iter().find_map(|&function| {
            let name = symbol_at(function)?.dli_sname;
            let winner = (!name.is_null()).then(|| libc::dlsym(global, name))?;
            (!winner.is_null() && winner != libc::dlsym(own, name)).then_some(winner)
        });
        libc::dlclose(global);
        libc::dlclose(own);
        file_of(conflicting_library?)
    }
}

/// Other systems bind each symbol to the library that it was linked against.
#[cfg(not(target_os = "linux"))]
pub fn conflicting_library(_plugin: &Path, _functions: &[*const c_void]) -> Option<PathBuf> {
    None
}

/// Loads a library for good, so that later ones which need it find it.
#[cfg(unix)]
pub fn open(library: &Path) -> bool {
    // SAFETY: the name outlives the call, and callers name only Vulkan's loader.
    c_name(library)
        .is_some_and(|name| !unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_LAZY) }.is_null())
}

#[cfg(not(unix))]
pub fn open(_library: &Path) -> bool {
    false
}

/// A function of a library that is already loaded.
#[cfg(unix)]
pub fn function_in(library: &Path, name: &CStr) -> Option<NonNull<c_void>> {
    let library = c_name(library)?;
    // SAFETY: nothing is loaded by this, and the open handle keeps the function mapped.
    unsafe {
        let handle = libc::dlopen(library.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        NonNull::new(libc::dlsym(NonNull::new(handle)?.as_ptr(), name.as_ptr()))
    }
}

#[cfg(windows)]
pub fn function_in(library: &Path, name: &CStr) -> Option<NonNull<c_void>> {
    use std::os::windows::ffi::OsStrExt;

    let library: Vec<u16> = library.as_os_str().encode_wide().chain([0]).collect();
    // SAFETY: both names end with a NUL, and nothing is loaded by this.
    unsafe {
        let module = NonNull::new(GetModuleHandleW(library.as_ptr()))?;
        NonNull::new(GetProcAddress(module.as_ptr(), name.as_ptr()))
    }
}

#[cfg(windows)]
#[link(name = "kernel32")]
unsafe extern "system" {
    fn GetModuleHandleW(name: *const u16) -> *mut c_void;
    fn GetModuleHandleExW(flags: u32, address: *const c_void, module: *mut *mut c_void) -> i32;
    fn GetModuleFileNameW(module: *mut c_void, name: *mut u16, capacity: u32) -> u32;
    fn GetProcAddress(module: *mut c_void, name: *const std::ffi::c_char) -> *mut c_void;
}

#[cfg(unix)]
fn c_name(library: &Path) -> Option<std::ffi::CString> {
    std::ffi::CString::new(library.as_os_str().as_encoded_bytes()).ok()
}

#[cfg(unix)]
fn symbol_at(address: *const c_void) -> Option<libc::Dl_info> {
    // SAFETY: all zeroes is a valid value of this C struct.
    let mut info: libc::Dl_info = unsafe { std::mem::zeroed() };
    // SAFETY: any address may be asked about, and `info` is a local.
    let found = unsafe { libc::dladdr(address, &raw mut info) } != 0;
    (found && !info.dli_fname.is_null()).then_some(info)
}

/// The library that holds `address`.
#[cfg(unix)]
pub fn file_of(address: *const c_void) -> Option<PathBuf> {
    use std::os::unix::ffi::OsStrExt;

    // SAFETY: `symbol_at` checked that the name is not null.
    let name = unsafe { CStr::from_ptr(symbol_at(address)?.dli_fname) };
    let path = Path::new(std::ffi::OsStr::from_bytes(name.to_bytes()));
    // `$ORIGIN` follows no link to the plugin either, but a program is named as it was typed.
    if path.is_file() {
        std::path::absolute(path).ok()
    } else {
        std::env::current_exe().ok()
    }
}

#[cfg(windows)]
pub fn file_of(address: *const c_void) -> Option<PathBuf> {
    use std::os::windows::ffi::OsStringExt;

    const FROM_ADDRESS_UNCOUNTED: u32 = 4 | 2;
    let mut module = std::ptr::null_mut();
    // SAFETY: any address may be asked about, and `module` is a local.
    if unsafe { GetModuleHandleExW(FROM_ADDRESS_UNCOUNTED, address, &raw mut module) } == 0 {
        return None;
    }
    let mut name = vec![0u16; 32_768];
    // SAFETY: the buffer has the size that is stated.
    let length = unsafe { GetModuleFileNameW(module, name.as_mut_ptr(), name.len() as u32) };
    Some(std::ffi::OsString::from_wide(&name[..length as usize]).into())
}
