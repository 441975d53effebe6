//! Decides which devices hold a model's layers.

mod rpc;

use std::ffi::CStr;
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::time::Duration;

use engine::{EngineError, Health};

use crate::{BackendSettings, Device, GpuOffload, OffloadMode, backends, guarded, sys};
use rpc::Connection;

const ALL_LAYERS: i32 = -1;

#[derive(Clone)]
pub(crate) struct Placement {
    pub devices: Vec<Device>,
    /// `None` asks for as many layers as fit; a negative count is all of them.
    requested: Option<i32>,
    layers: i32,
    /// Each device's share of the layers. If it is empty, they go by the free memory.
    split: Vec<f32>,
    /// Experts that stay on the CPU, ended by a null entry. The patterns are llama.cpp's statics.
    overrides: Vec<sys::llama_model_tensor_buft_override>,
    connections: Vec<Arc<Connection>>,
}

/// Model params, with the arrays that they point into.
pub(crate) struct PlacedParams {
    pub params: sys::llama_model_params,
    _devices: Vec<sys::ggml_backend_dev_t>,
    _placement: Placement,
}

impl Placement {
    pub fn choose(backend: &BackendSettings, rpc_timeout: Duration) -> Result<Self, EngineError> {
        let layers = match backend.gpu_offload {
            GpuOffload::Mode(OffloadMode::Auto) => None,
            GpuOffload::Mode(OffloadMode::None) => Some(0),
            GpuOffload::Mode(OffloadMode::All) => Some(ALL_LAYERS),
            GpuOffload::Count(layers) | GpuOffload::Layers { layers } => Some(layers),
        };
        let (mut devices, mut connections) = (Vec::new(), Vec::new());
        if layers == Some(0) {
            if !backend.rpc_servers.is_empty() {
                tracing::warn!("backend.rpc_servers is unused, because gpu_offload is none");
            }
            return Ok(Self::new(devices, layers, connections));
        }
        for server in &backend.rpc_servers {
            let connection = Connection::shared(server, rpc_timeout)?;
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
        Ok(Self::new(devices, layers, connections))
    }

    fn new(
        devices: Vec<Device>,
        requested: Option<i32>,
        connections: Vec<Arc<Connection>>,
    ) -> Self {
        let requested = if devices.is_empty() {
            Some(0)
        } else {
            requested
        };
        Self {
            devices,
            requested,
            layers: requested.unwrap_or(ALL_LAYERS),
            split: Vec::new(),
            overrides: Vec::new(),
            connections,
        }
    }

    /// It must not depend on how much memory was free.
    pub fn key(&self) -> String {
        format!("{:?}", (&self.devices, self.requested))
    }

    pub fn is_automatic(&self) -> bool {
        self.requested.is_none()
    }

    /// For a drafter, which is small and runs for every token: all of it, unless a count was given.
    pub fn for_drafter(&self) -> Self {
        let layers = self.requested.or(Some(ALL_LAYERS));
        Self::new(self.devices.clone(), layers, self.connections.clone())
    }

    /// How many of a model's blocks are offloaded. The output layer counts as one.
    pub fn offloaded(&self, blocks: usize) -> usize {
        usize::try_from(self.layers).map_or(blocks, |count| count.min(blocks))
    }

    pub fn leaves_nothing_on_the_cpu(&self, blocks: usize) -> bool {
        let has_overrides = self
            .overrides
            .first()
            .is_some_and(|it| !it.pattern.is_null());
        usize::try_from(self.layers)
            .ok()
            .is_none_or(|count| count > blocks)
            && !has_overrides
    }

    pub fn uses_rpc(&self) -> bool {
        self.local_gpus().count() < self.devices.len()
    }

    pub fn local_gpus(&self) -> impl Iterator<Item = Device> {
        let is_remote = |device| {
            self.connections
                .iter()
                .any(|it| it.devices.contains(device))
        };
        self.devices
            .iter()
            .filter(move |device| !is_remote(device))
            .copied()
    }

    pub fn health(&self) -> Health {
        let servers = self
            .connections
            .iter()
            .filter(|_| self.uses_rpc())
            .map(|it| it.health().clone());
        Health::on_devices(
            self.local_gpus()
                .map(Device::health)
                .chain(servers)
                .collect(),
        )
    }

    /// Makes every later load and dry run share the layers out alike.
    pub fn split_by(&mut self, free_bytes: impl Fn(Device) -> u64) {
        self.split = self
            .devices
            .iter()
            .map(|&it| free_bytes(it) as f32)
            .collect();
        // SAFETY: the call has no preconditions.
        self.split.resize(unsafe { sys::llama_max_devices() }, 0.0);
    }

    pub fn apply(&self, params: sys::llama_model_params) -> PlacedParams {
        let placement = self.clone();
        let mut devices: Vec<_> = self.devices.iter().map(|device| device.0).collect();
        devices.push(null_mut());
        PlacedParams {
            params: sys::llama_model_params {
                devices: devices.as_mut_ptr(),
                n_gpu_layers: placement.layers,
                tensor_split: if placement.split.is_empty() {
                    null()
                } else {
                    placement.split.as_ptr()
                },
                tensor_buft_overrides: if placement.overrides.is_empty() {
                    null()
                } else {
                    placement.overrides.as_ptr()
                },
                ..params
            },
            _devices: devices,
            _placement: placement,
        }
    }

    /// As many layers as leave room for `context`, and for `margin` on each device.
    pub fn fitted(
        &self,
        params: sys::llama_model_params,
        path: &CStr,
        mut context: sys::llama_context_params,
        margin: impl Fn(Device) -> u64,
    ) -> Result<Self, EngineError> {
        let mut fitted = Self::new(self.devices.clone(), None, self.connections.clone());
        let mut placed = fitted.apply(params);
        // SAFETY: the calls have no preconditions.
        let (max_devices, max_overrides) = unsafe {
            (
                sys::llama_max_devices(),
                sys::llama_max_tensor_buft_overrides(),
            )
        };
        let mut margins: Vec<_> = self.devices.iter().map(|&it| margin(it) as usize).collect();
        margins.resize(max_devices, 0);
        fitted.split = vec![0.0; max_devices];
        // SAFETY: all zeroes is a valid value of this C struct.
        fitted.overrides = vec![unsafe { std::mem::zeroed() }; max_overrides + 1];
        // SAFETY: the arrays have the sizes that llama.cpp asked for above.
        let status = unsafe {
            guarded!(sys::common_fit_params(
                path.as_ptr(),
                &raw mut placed.params,
                &raw mut context,
                fitted.split.as_mut_ptr(),
                fitted.overrides.as_mut_ptr(),
                margins.as_mut_ptr(),
                context.n_ctx,
                null(),
                sys::GGML_LOG_LEVEL_ERROR,
            ))
        }?;
        fitted.layers = placed.params.n_gpu_layers;
        if status == sys::COMMON_PARAMS_FIT_STATUS_SUCCESS && fitted.layers != 0 {
            return Ok(fitted);
        }
        tracing::warn!("no layer fits in free device memory; running on the CPU");
        // The devices are part of the model's key, so their connections stay.
        Ok(Self::new(Vec::new(), None, self.connections.clone()))
    }
}
