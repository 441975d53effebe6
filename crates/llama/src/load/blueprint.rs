//! From a node's settings to a running engine: plan, load, and try smaller if memory runs out.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use engine::EngineError;

use crate::config::ContextSettings;
use crate::cpu::kernels::Kernels;
use crate::encoder::{Encoder, Encoding};
use crate::generator::{Companions, Generation, Generator, bare_context};
use crate::memory::{Machine, Planner, Workload, is_shortage};
use crate::model::{Context, Model, ModelSpec};
use crate::shared;

pub const DEFAULT_RPC_TIMEOUT: Duration = Duration::from_secs(60);
/// How much of what a device reported as free is used, try after try.
const SHARES: [f64; 5] = [1.0, 0.75, 0.5, 0.25, 0.0];

/// All that decides which model an engine runs, and how.
pub struct Blueprint {
    pub path: PathBuf,
    pub settings: ContextSettings,
    pub kernels: Kernels,
    pub rpc_timeout: Duration,
}

impl Blueprint {
    /// Starts the engine, or finds it running.
    pub fn generator(&self, companions: &Companions) -> Result<Arc<Generator>, EngineError> {
        self.start(
            companions.need_mtp_head(),
            &Generation::new(&self.settings, companions),
            |model| Generator::on(model, &self.settings, companions),
        )
    }

    /// Starts the engine, or finds it running.
    pub fn encoder(&self, as_reranker: bool) -> Result<Arc<Encoder>, EngineError> {
        self.start(
            false,
            &Encoding::new(&self.settings, as_reranker),
            |model| Encoder::shared(model, &self.settings, as_reranker),
        )
    }

    /// A generator's context with no engine around it, for tests and benchmarks that decode by
    /// themselves. Up to `output_rows` rows of a batch may have logits.
    #[doc(hidden)]
    pub fn context(&self, output_rows: usize) -> Result<Context, EngineError> {
        let companions = Companions::default();
        let work = || {
            let mut work = Generation::new(&self.settings, &companions);
            work.output_rows = Some(output_rows);
            work
        };
        self.start(false, &work(), |model| bare_context(model, work()))
    }

    /// With no more context than the model can use.
    pub fn settings_for(&self, model: &Model) -> ContextSettings {
        model.usable(&self.settings)
    }

    pub(crate) fn spec(&self, with_mtp_head: bool) -> Result<ModelSpec, EngineError> {
        ModelSpec::new(
            &self.path,
            &self.settings.backend,
            self.kernels,
            self.rpc_timeout,
            with_mtp_head,
        )
    }

    fn start<E>(
        &self,
        with_mtp_head: bool,
        workload: &dyn Workload,
        engine: impl Fn(&Arc<Model>) -> Result<E, EngineError>,
    ) -> Result<E, EngineError> {
        let spec = self.spec(with_mtp_head)?;
        let planner = Planner {
            workload,
            machine: &Machine::default(),
            is_loaded: false,
        };
        let start_with = |share| {
            engine(&Model::find_or_load(&spec, || {
                Ok(planner.place(&spec, share)?.spec.clone())
            })?)
        };
        let mut result = start_with(SHARES[0]);
        for share in &SHARES[1..] {
            match &result {
                Err(error) if spec.placement.is_automatic() && is_shortage(error) => {
                    tracing::warn!("{error}; trying again with fewer layers offloaded");
                    shared::release_unused();
                    result = start_with(*share);
                }
                _ => break,
            }
        }
        result.or_else(|error| spec.placement.health().check().and(Err(error)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::BackendSettings;
    use crate::ffi::Batch;

    #[test]
    fn weights_that_do_not_fit_when_packed_stay_in_their_file() {
        // The weights take 367 MiB.
        let short = Machine {
            free_on_host: || Some(200 << 20),
            ..Machine::default()
        };
        let logits_on = |machine: &Machine, use_mmap| {
            let backend = BackendSettings {
                use_mmap,
                parallel: Some(1),
                ..BackendSettings::default()
            };
            let blueprint = Blueprint {
                path: test_support::model("smollm2-360m").into(),
                settings: ContextSettings {
                    context_size: 256,
                    batch_size: 32,
                    backend,
                    lora: Vec::new(),
                },
                kernels: Kernels::Auto,
                rpc_timeout: DEFAULT_RPC_TIMEOUT,
            };
            let companions = Companions::default();
            let work = Generation::new(&blueprint.settings, &companions);
            let planner = Planner {
                workload: &work,
                machine,
                is_loaded: false,
            };
            let spec = planner.place(&blueprint.spec(false)?, 1.0)?.spec.clone();
            let model = Model::find_or_load(&spec, || Ok(spec.clone()))?;
            let (mut context, mut batch) = (bare_context(&model, work)?, Batch::default());
            batch.push(1, 0, 0, true);
            context.decode(&batch, None, &|| false)?;
            Ok::<_, EngineError>(context.logits(0)?.to_vec())
        };
        let mapped = logits_on(&short, true).unwrap();
        let packed = logits_on(&Machine::default(), false).unwrap();
        assert!(test_support::cosine(&mapped, &packed) > 0.999);
        let refusal = logits_on(&short, false).unwrap_err().to_string();
        assert!(refusal.contains("weights"), "{refusal}");
    }
}
