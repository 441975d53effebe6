//! The functions that `shims/kernels.cpp` calls.

use std::cell::RefCell;
use std::ffi::{c_int, c_void};
use std::slice::{from_raw_parts, from_raw_parts_mut};
use std::sync::Once;

use super::choice::{Use, isa};
use super::graph::{Graph, Node};
use super::lower::{self, Buffers};
use super::schedule::{Schedule, Stage, Step};
use super::weights::Weights;
use crate::ffi::{Device, sys};
use crate::os::pages;

#[repr(C)]
struct Hooks {
    is_enabled: extern "C" fn() -> bool,
    packed_size: extern "C" fn(&sys::ggml_tensor) -> usize,
    prepare_memory: unsafe extern "C" fn(*mut u8, usize),
    pack: unsafe extern "C" fn(&sys::ggml_tensor, *const u8),
    unpack: unsafe extern "C" fn(&sys::ggml_tensor, *mut u8),
    plan: unsafe extern "C" fn(
        *const sys::ggml_cgraph,
        bool,
        &mut *const Step,
        &mut usize,
    ) -> *mut c_void,
    run_stage: unsafe extern "C" fn(*mut sys::ggml_tensor, c_int, c_int, *const c_void),
    finish: unsafe extern "C" fn(*mut c_void) -> bool,
}

static HOOKS: Hooks = Hooks {
    is_enabled,
    packed_size,
    prepare_memory,
    pack,
    unpack,
    plan,
    run_stage,
    finish,
};

unsafe extern "C" {
    fn llama_plugin_attach_kernels(device: sys::ggml_backend_dev_t, hooks: *const c_void);
}

/// Gives the CPU device our kernels. Only the first call counts, and it must come before any model.
pub fn attach(cpu: Device) {
    static ATTACH: Once = Once::new();
    if isa().is_some() {
        // SAFETY: it runs once, and the shim declares the same hooks.
        ATTACH.call_once(|| unsafe {
            llama_plugin_attach_kernels(cpu.as_ptr(), (&raw const HOOKS).cast())
        });
    }
}

extern "C" fn is_enabled() -> bool {
    Use::current().is_enabled
}

extern "C" fn packed_size(matrix: &sys::ggml_tensor) -> usize {
    Weights::of(Node::new(matrix)).map_or(0, |it| it.packed_bytes())
}

unsafe extern "C" fn prepare_memory(start: *mut u8, size: usize) {
    // SAFETY: the shim has just allocated the range.
    unsafe { pages::prefer_huge(start, size) };
}

unsafe extern "C" fn pack(tensor: &sys::ggml_tensor, plain: *const u8) {
    let Some(weights) = Weights::of(Node::new(tensor)) else {
        return;
    };
    // SAFETY: the shim gives the whole tensor, which has the room that `packed_size` asked for.
    let (plain, packed) = unsafe {
        (
            from_raw_parts(plain, Node::new(tensor).extent().len()),
            from_raw_parts_mut(tensor.data.cast(), weights.packed_bytes()),
        )
    };
    for (plain, packed) in plain
        .chunks(tensor.nb[2])
        .zip(packed.chunks_mut(weights.packing.bytes()))
    {
        weights.packing.pack(plain, packed);
    }
    if Use::current().releases_source {
        // SAFETY: pages of a file are read again if they are needed.
        unsafe { pages::release(plain.as_ptr().cast_mut(), plain.len()) };
    }
}

unsafe extern "C" fn unpack(tensor: &sys::ggml_tensor, plain: *mut u8) {
    let Some(weights) = Weights::of(Node::new(tensor)) else {
        return;
    };
    // SAFETY: the tensor is packed, and the shim gives room for all of it.
    let (plain, packed) = unsafe {
        (
            from_raw_parts_mut(plain, Node::new(tensor).extent().len()),
            from_raw_parts(tensor.data.cast(), weights.packed_bytes()),
        )
    };
    for (plain, packed) in plain
        .chunks_mut(tensor.nb[2])
        .zip(packed.chunks(weights.packing.bytes()))
    {
        weights.packing.unpack(packed, plain);
    }
}

unsafe extern "C" fn plan(
    graph: *const sys::ggml_cgraph,
    all_kernels: bool,
    steps: &mut *const Step,
    count: &mut usize,
) -> *mut c_void {
    // A thread computes one graph at a time, so the last plan is done with these.
    thread_local!(static BUFFERS: RefCell<Buffers> = RefCell::default());
    let make = || {
        // SAFETY: the graph outlives the plan.
        let graph = unsafe { Graph::new(graph) };
        BUFFERS.with_borrow_mut(|buffers| lower::schedule(isa()?, &graph, all_kernels, buffers))
    };
    let Ok(Some(mut plan)) = engine::catch_panic(make) else {
        return std::ptr::null_mut();
    };
    let planned = plan.steps();
    (*steps, *count) = (planned.as_ptr(), planned.len());
    Box::into_raw(Box::new(plan)).cast()
}

unsafe extern "C" fn run_stage(
    _: *mut sys::ggml_tensor,
    thread: c_int,
    threads: c_int,
    stage: *const c_void,
) {
    // SAFETY: ggml runs the steps of a live plan in order, with a barrier after each.
    unsafe { (*stage.cast::<Stage>()).run(thread as usize, threads as usize) };
}

unsafe extern "C" fn finish(plan: *mut c_void) -> bool {
    // SAFETY: the shim gives back, once, what `plan` gave it.
    !unsafe { Box::from_raw(plan.cast::<Schedule>()) }.has_failed()
}
