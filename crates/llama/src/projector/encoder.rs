//! A loaded projector, whose encodes share the cores and give way to urgent ones.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use engine::{Demand, EngineError, NativeError, Need};
use files::GgufRole;

use super::leases::{POLL_INTERVAL, in_leases, keep_lease};
use crate::config::BackendSettings;
use crate::cpu::threads::{Lane, Policy};
use crate::ffi::{Device, Piece, ProjectorParams, RawProjector};
use crate::model::Model;
use crate::os::exit::stop_calls_at_exit;
use crate::shared;

pub struct MediaEncoder {
    pub raw: RawProjector,
    /// Set while an urgent encode waits for the running one.
    is_contended: Arc<AtomicBool>,
    core_policy: Policy,
    model: Arc<Model>,
    pub path: PathBuf,
    /// Differs between projector files.
    pub file_key: String,
}

/// mtmd takes the first local GPU, or none.
pub fn device_for(model: &Model) -> Option<Device> {
    let placement = &model.spec.placement;
    placement
        .local_gpus()
        .next()
        .filter(|_| !placement.uses_rpc())
}

fn params_for(model: &Model, backend: &BackendSettings) -> ProjectorParams {
    ProjectorParams {
        use_gpu: device_for(model).is_some(),
        threads: backend.batch_threads(),
        flash_attention: backend.flash_attention,
        go_on: keep_lease,
    }
}

/// The memory that a projector takes for its largest input. 0 for a file that will not load.
pub fn peak_bytes(model: &Model, path: &Path, backend: &BackendSettings) -> u64 {
    files::inspect_gguf(path, GgufRole::Projector).map_or(0, |file| {
        let measured = params_for(model, backend).peak_bytes(path);
        file.file_bytes.max(measured.unwrap_or(0) as u64)
    })
}

impl MediaEncoder {
    pub fn load(
        model: &Arc<Model>,
        path: &Path,
        backend: &BackendSettings,
    ) -> Result<Self, EngineError> {
        files::inspect_gguf(path, GgufRole::Projector)?;
        tracing::info!("loading {}", path.display());
        let _using = model.kernels.on_this_thread();
        let raw = RawProjector::load(&model.raw, path, &params_for(model, backend));
        let raw = raw.map_err(|cause| EngineError::load(path, cause))?;
        stop_calls_at_exit();
        if !raw.sees() && raw.sample_rate().is_none() {
            return Err(EngineError::load(
                path,
                "it encodes neither images nor audio",
            ));
        }
        Ok(Self {
            raw,
            is_contended: Arc::default(),
            core_policy: backend
                .core_policy(device_for(model).map_or(Lane::Cores, |_| Lane::Devices)),
            model: model.clone(),
            path: path.to_owned(),
            file_key: shared::lasting_file_key(path),
        })
    }

    /// The embeddings of a piece that is not text, one row for each cell. `None` if nobody wants
    /// them any more, or if they were work ahead and an urgent encode came.
    pub fn encode(
        &self,
        piece: &Piece,
        demand: &Arc<Demand>,
    ) -> Option<Result<Vec<f32>, NativeError>> {
        let mut reserved = loop {
            match (self.raw.reserve(POLL_INTERVAL), demand.need()) {
                (_, Need::None) => return None,
                (Some(reserved), _) => break reserved,
                (None, Need::Urgent) => self.is_contended.store(true, Ordering::Relaxed),
                (None, Need::Background) => {}
            }
        };
        self.is_contended.store(false, Ordering::Relaxed);
        let (asked, is_contended) = (demand.clone(), self.is_contended.clone());
        let should_stop = move || match asked.need() {
            Need::None => true,
            Need::Background => is_contended.load(Ordering::Relaxed),
            Need::Urgent => false,
        };
        let asked = demand.clone();
        let policy = (self.core_policy).in_background(move || asked.need() == Need::Background);
        tracing::debug!("encoding {} cells of media", piece.cells);
        in_leases(&self.model.health, policy, should_stop, || {
            self.model.checked(reserved.encode(piece))
        })
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use files::media::Media;
    use test_support::{cosine, model};

    use super::*;
    use crate::{Blueprint, ContextSettings, DEFAULT_RPC_TIMEOUT, Kernels};

    #[test]
    fn a_projector_computes_with_the_kernels_of_its_model() {
        let image = Media::Image {
            width: 64,
            height: 64,
            rgb: (0..3 * 64 * 64).map(|at| (at % 251) as u8).collect(),
        };
        // So that the kernels are all that differs.
        let backend = BackendSettings {
            flash_attention: Some(false),
            ..BackendSettings::default()
        };
        let [ours, stock] = [Kernels::Auto, Kernels::Ggml].map(|kernels| {
            let blueprint = Blueprint {
                path: model("tiny-llama").into(),
                settings: ContextSettings {
                    context_size: 256,
                    batch_size: 32,
                    backend: backend.clone(),
                    lora: Vec::new(),
                },
                kernels,
                rpc_timeout: DEFAULT_RPC_TIMEOUT,
            };
            let (context, path) = (blueprint.context(1).unwrap(), model("tiny-vision-mmproj"));
            let encoder = MediaEncoder::load(&context.model, path.as_ref(), &backend).unwrap();
            let pieces = encoder.raw.cut(&image).unwrap();
            let cells = pieces.iter().find(|it| it.tokens().is_none()).unwrap();
            encoder.encode(cells, &Arc::default()).unwrap().unwrap()
        });
        assert!(ours != stock && cosine(&ours, &stock) > 0.9999);
    }
}
