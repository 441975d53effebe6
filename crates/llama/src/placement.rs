//! Decides which devices hold a model's layers.

mod rpc;

use std::ffi::CStr;
use std::ptr::null_mut;
use std::sync::Arc;

use engine::EngineError;

use crate::{BackendSettings, Device, GpuOffload, OffloadMode, backends, guarded, sys};
use rpc::Connection;

/// Left free on each device, as llama.cpp's own tools do.
const DEVICE_MARGIN_BYTES: usize = 1 << 30;

pub(super) struct Placement {
    pub devices: Vec<Device>,
    /// `None` fits the layers to free memory; a negative count is all of them.
    layers: Option<i32>,
    connections: Vec<Arc<Connection>>,
}

/// This is part of a model's key, which must not depend on when a connection was made.
impl std::fmt::Debug for Placement {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        (&self.devices, self.layers).fmt(formatter)
    }
}

/// Model params, with the arrays that they point into.
pub(super) struct PlacedParams {
    pub params: sys::llama_model_params,
    _devices: Vec<sys::ggml_backend_dev_t>,
    _connections: Vec<Arc<Connection>>,
    split: Vec<f32>,
    overrides: Vec<sys::llama_model_tensor_buft_override>,
}

impl Placement {
    pub fn choose(backend: &BackendSettings) -> Result<Self, EngineError> {
        let layers = match backend.gpu_offload {
            GpuOffload::Mode(OffloadMode::Auto) => None,
            GpuOffload::Mode(OffloadMode::None) => Some(0),
            GpuOffload::Mode(OffloadMode::All) => Some(-1),
            GpuOffload::Count(layers) | GpuOffload::Layers { layers } => Some(layers),
        };
        let (mut devices, mut connections) = (Vec::new(), Vec::new());
        if layers == Some(0) {
            if !backend.rpc_servers.is_empty() {
                tracing::warn!("backend.rpc_servers is unused, because gpu_offload is none");
            }
            return Ok(Self {
                devices,
                layers,
                connections,
            });
        }
        for server in &backend.rpc_servers {
            let connection = Connection::shared(server)?;
            if !connections.iter().any(|it| Arc::ptr_eq(it, &connection)) {
                devices.extend(&connection.devices);
                connections.push(connection);
            }
        }
        match backends::gpus() {
            Ok(gpus) => devices.extend(gpus),
            Err(_) if !devices.is_empty() => {}
            Err(cause) if layers.is_some() => {
                tracing::warn!("gpu_offload asks for a GPU, but {cause}; running on the CPU");
            }
            Err(cause) => {
                static ONCE: std::sync::Once = std::sync::Once::new();
                ONCE.call_once(|| tracing::warn!("no GPU found ({cause}); running on the CPU"));
            }
        }
        let layers = if devices.is_empty() { Some(0) } else { layers };
        Ok(Self {
            devices,
            layers,
            connections,
        })
    }

    /// Completes `params`. Fitting leaves room for `context_tokens` tokens of cache.
    pub fn apply(
        &self,
        params: sys::llama_model_params,
        path: &CStr,
        context_tokens: u32,
    ) -> Result<PlacedParams, EngineError> {
        let mut devices: Vec<_> = self.devices.iter().map(|device| device.0).collect();
        devices.push(null_mut());
        // SAFETY: the call has no preconditions.
        let max_overrides = unsafe { sys::llama_max_tensor_buft_overrides() };
        let mut placed = PlacedParams {
            params: sys::llama_model_params {
                devices: devices.as_mut_ptr(),
                ..params
            },
            _devices: devices,
            _connections: self.connections.clone(),
            // SAFETY: the call has no preconditions.
            split: vec![0.0; unsafe { sys::llama_max_devices() }],
            // SAFETY: all zeroes is a valid value of this C struct.
            overrides: vec![unsafe { std::mem::zeroed() }; max_overrides + 1],
        };
        if let Some(layers) = self.layers {
            placed.params.n_gpu_layers = layers;
            return Ok(placed);
        }

        // SAFETY: the call has no preconditions.
        let mut context = unsafe { sys::llama_context_default_params() };
        context.n_ctx = context_tokens;
        let mut margins = vec![DEVICE_MARGIN_BYTES; placed.split.len()];
        // SAFETY: the arrays have the sizes that llama.cpp asked for above.
        let status = unsafe {
            guarded!(sys::common_fit_params(
                path.as_ptr(),
                &raw mut placed.params,
                &raw mut context,
                placed.split.as_mut_ptr(),
                placed.overrides.as_mut_ptr(),
                margins.as_mut_ptr(),
                context_tokens,
                std::ptr::null(),
                sys::GGML_LOG_LEVEL_ERROR,
            ))
        }?;
        if status != sys::COMMON_PARAMS_FIT_STATUS_SUCCESS {
            tracing::warn!("cannot fit the layers to free device memory; running on the CPU");
            placed.params.n_gpu_layers = 0;
        }
        Ok(placed)
    }
}
