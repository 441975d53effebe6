//! Decides which devices hold a model's layers.

use std::ffi::{CStr, CString, c_char};
use std::net::{TcpStream, ToSocketAddrs};
use std::ptr::null_mut;
use std::time::Duration;

use super::{Device, Health, backends, guarded, sys};
use crate::engine::EngineError;
use crate::engine::settings::{BackendSettings, GpuOffload, OffloadMode};

const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
/// Left free on each device, as llama.cpp's own tools do.
const DEVICE_MARGIN_BYTES: usize = 1 << 30;

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Placement {
    pub devices: Vec<Device>,
    /// `None` fits the layers to free memory; a negative count is all of them.
    layers: Option<i32>,
}

/// Model params, with the arrays that they point into.
pub(super) struct PlacedParams {
    pub params: sys::llama_model_params,
    _devices: Vec<sys::ggml_backend_dev_t>,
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
        let mut devices = Vec::new();
        if layers == Some(0) {
            if !backend.rpc_servers.is_empty() {
                tracing::warn!("backend.rpc_servers is unused, because gpu_offload is none");
            }
            return Ok(Self { devices, layers });
        }
        for server in &backend.rpc_servers {
            devices.extend(rpc_devices(server)?);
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
        Ok(Self { devices, layers })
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
        let most_overrides = unsafe { sys::llama_max_tensor_buft_overrides() };
        let mut placed = PlacedParams {
            params: sys::llama_model_params {
                devices: devices.as_mut_ptr(),
                ..params
            },
            _devices: devices,
            split: vec![0.0; unsafe { sys::llama_max_devices() }],
            overrides: vec![unsafe { std::mem::zeroed() }; most_overrides + 1],
        };
        if let Some(layers) = self.layers {
            placed.params.n_gpu_layers = layers;
            return Ok(placed);
        }

        let mut context = unsafe { sys::llama_context_default_params() };
        context.n_ctx = context_tokens;
        let mut margins = vec![DEVICE_MARGIN_BYTES; placed.split.len()];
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

fn rpc_devices(server: &str) -> Result<Vec<Device>, EngineError> {
    type AddServer = unsafe extern "C" fn(*const c_char) -> sys::ggml_backend_reg_t;
    let failure = |cause: &dyn std::fmt::Display| EngineError::RpcServer {
        server: server.to_owned(),
        cause: cause.to_string(),
    };

    Health::of_rpc().check()?;
    // ggml's own connect has no time limit, and it remembers a server that has since gone.
    let mut addresses = server.to_socket_addrs().map_err(|error| failure(&error))?;
    let address = addresses.find(|address| address.is_ipv4());
    let address = address.ok_or_else(|| failure(&"it has no IPv4 address"))?;
    TcpStream::connect_timeout(&address, CONNECT_PATIENCE).map_err(|error| failure(&error))?;

    let endpoint = CString::new(server).map_err(|error| failure(&error))?;
    unsafe {
        let backend = sys::ggml_backend_reg_by_name(c"RPC".as_ptr());
        if backend.is_null() {
            return Err(failure(&"the ggml-rpc library is not beside the plugin"));
        }
        let name = c"ggml_backend_rpc_add_server";
        let function = sys::ggml_backend_reg_get_proc_address(backend, name.as_ptr());
        let add_server = std::mem::transmute::<*mut std::ffi::c_void, Option<AddServer>>(function);
        let add_server = add_server.ok_or_else(|| failure(&"the RPC back end is incomplete"))?;
        let added = guarded!(add_server(endpoint.as_ptr())).map_err(|error| failure(&error))?;
        if added.is_null() {
            return Err(failure(&"it offers no device"));
        }
        Ok((0..sys::ggml_backend_reg_dev_count(added))
            .map(|index| Device(sys::ggml_backend_reg_dev_get(added, index)))
            .collect())
    }
}
