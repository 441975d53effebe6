//! The operating system: pages, memory limits, cores, the dynamic linker and the process's exit.

#![allow(unsafe_code)]

mod cgroup;
pub mod cores;
pub mod exit;
pub mod linking;
mod memory;
pub mod pages;
pub mod topology;

pub use memory::available_memory;
