//! Decides which devices hold a model's layers.

use std::sync::Arc;
use std::time::Duration;

use engine::{EngineError, Health};

use super::backends;
use super::rpc::Connection;
use crate::config::{BackendSettings, GpuOffload, OffloadMode};
use crate::ffi::{Device, Offload};

const ALL_LAYERS: i32 = -1;

#[derive(Clone)]
pub struct Placement {
    pub offload: Offload,
    /// `None` asks for as many layers as fit; a negative count is all of them.
    requested: Option<i32>,
    connections: Vec<Arc<Connection>>,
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
                devices.extend(connection.devices());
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
            offload: Offload::new(devices, requested.unwrap_or(ALL_LAYERS)),
            requested,
            connections,
        }
    }

    pub fn devices(&self) -> &[Device] {
        &self.offload.devices
    }

    /// It must not depend on how much memory was free.
    pub fn key(&self) -> String {
        format!("{:?}", (self.devices(), self.requested))
    }

    pub fn is_automatic(&self) -> bool {
        self.requested.is_none()
    }

    /// For a drafter, which is small and runs for every token: all of it, unless a count was given.
    pub fn for_drafter(&self) -> Self {
        let layers = self.requested.or(Some(ALL_LAYERS));
        Self::new(self.devices().to_vec(), layers, self.connections.clone())
    }

    /// How many of a model's blocks are offloaded. The output layer counts as one.
    pub fn offloaded(&self, blocks: usize) -> usize {
        usize::try_from(self.offload.layers).map_or(blocks, |count| count.min(blocks))
    }

    pub fn leaves_nothing_on_the_cpu(&self, blocks: usize) -> bool {
        usize::try_from(self.offload.layers)
            .ok()
            .is_none_or(|count| count > blocks)
            && !self.offload.leaves_experts_on_the_cpu()
    }

    pub fn uses_rpc(&self) -> bool {
        self.local_gpus().count() < self.devices().len()
    }

    pub fn local_gpus(&self) -> impl Iterator<Item = Device> {
        let is_remote = |device| {
            self.connections
                .iter()
                .any(|it| it.devices().contains(device))
        };
        self.devices()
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
        self.offload.split_by(|device| free_bytes(device) as f32);
    }

    /// As many layers as `fit` finds room for, when it is offered them all.
    pub fn fitted(
        &self,
        fit: impl FnOnce(Offload) -> Result<Option<Offload>, EngineError>,
    ) -> Result<Self, EngineError> {
        // The devices are part of the model's key, so their connections stay in any case.
        let on = |devices| Self::new(devices, None, self.connections.clone());
        let whole = on(self.devices().to_vec());
        Ok(match fit(whole.offload.clone())? {
            Some(offload) => Self { offload, ..whole },
            None => {
                tracing::warn!("no layer fits in free device memory; running on the CPU");
                on(Vec::new())
            }
        })
    }
}
