//! A CPU, a GPU or a device of an RPC server, as ggml names it.

use std::ffi::c_void;
use std::sync::Arc;

use engine::Health;
use parking_lot::Mutex;
use serde::Serialize;

use super::{guarded, owned_text, sys};

unsafe extern "C" {
    fn llama_plugin_try_device(device: sys::ggml_backend_dev_t);
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceKind {
    Cpu,
    Gpu,
    IntegratedGpu,
    Accelerator,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Device(pub(super) sys::ggml_backend_dev_t);

// SAFETY: devices are never freed, and ggml lets any thread use them.
unsafe impl Send for Device {}
// SAFETY: as above.
unsafe impl Sync for Device {}

impl Device {
    pub fn name(self) -> String {
        // SAFETY: devices are never freed, and ggml gives a C string.
        unsafe { owned_text(sys::ggml_backend_dev_name(self.0)) }.unwrap_or_default()
    }

    /// Free and total bytes.
    pub fn memory(self) -> (usize, usize) {
        let (mut free, mut total) = (0, 0);
        // SAFETY: the device is never freed, and both outputs are locals.
        let _ = unsafe {
            guarded!(sys::ggml_backend_dev_memory(
                self.0,
                &raw mut free,
                &raw mut total
            ))
        };
        (free, total)
    }

    pub(crate) fn description(self) -> Option<String> {
        // SAFETY: devices are never freed, and ggml gives a C string.
        unsafe { owned_text(sys::ggml_backend_dev_description(self.0)) }
    }

    pub(crate) fn kind(self) -> DeviceKind {
        // SAFETY: devices are never freed.
        match unsafe { sys::ggml_backend_dev_type(self.0) } {
            sys::GGML_BACKEND_DEVICE_TYPE_CPU => DeviceKind::Cpu,
            sys::GGML_BACKEND_DEVICE_TYPE_GPU => DeviceKind::Gpu,
            sys::GGML_BACKEND_DEVICE_TYPE_IGPU => DeviceKind::IntegratedGpu,
            _ => DeviceKind::Accelerator,
        }
    }

    /// The same for all devices of a back end. It is an address in that back end's library.
    pub(crate) fn backend(self) -> *const c_void {
        // SAFETY: devices are never freed.
        unsafe { sys::ggml_backend_dev_backend_reg(self.0) }.cast()
    }

    pub(crate) fn as_ptr(self) -> sys::ggml_backend_dev_t {
        self.0
    }

    /// Of a local GPU. ggml opens each once, so a lost one stays lost.
    pub(crate) fn health(self) -> Arc<Health> {
        static HEALTHS: Mutex<Vec<(Device, Arc<Health>)>> = Mutex::new(Vec::new());
        let mut healths = HEALTHS.lock();
        if let Some((_, health)) = healths.iter().find(|(device, _)| *device == self) {
            return health.clone();
        }
        let health = Arc::<Health>::default();
        healths.push((self, health.clone()));
        health
    }

    /// After a failed call, tells a lost GPU from a call that was at fault itself.
    pub(crate) fn diagnose(self) {
        let health = self.health();
        if health.check().is_err() {
            return;
        }
        // SAFETY: devices are never freed.
        if let Err(cause) = unsafe { guarded!(llama_plugin_try_device(self.0)) } {
            let cause = format!("the GPU {} was lost: {cause}", self.name());
            tracing::error!("{cause}; it is not used again until the host restarts");
            health.lose(cause);
        }
    }

    pub(crate) fn cpu() -> Option<Self> {
        Self::all().find(|device| device.kind() == DeviceKind::Cpu)
    }

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        // SAFETY: the call has no preconditions.
        (0..unsafe { sys::ggml_backend_dev_count() })
            // SAFETY: the index is below the count, and no back end is ever unloaded.
            .map(|index| Self(unsafe { sys::ggml_backend_dev_get(index) }))
    }
}
