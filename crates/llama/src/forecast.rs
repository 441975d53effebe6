//! The memory plans of several engines in one process, made without loading any weights.

use std::collections::HashMap;
use std::sync::Arc;

use engine::EngineError;

use crate::encoder::Encoding;
use crate::generator::Generation;
use crate::plan::{Claim, Machine, Part, Planner, Workload};
use crate::spec::ModelSpec;
use crate::{Blueprint, Companions, MemoryPlan, Model, memory};

/// Each engine is planned as if those before it were running.
#[derive(Default)]
pub struct Forecast {
    machine: Machine,
    outlines: HashMap<String, Arc<Model>>,
    plans: HashMap<String, MemoryPlan>,
}

impl Forecast {
    pub fn add_generator(
        &mut self,
        blueprint: &Blueprint,
        companions: &Companions,
    ) -> Result<MemoryPlan, EngineError> {
        let work = Generation::new(&blueprint.settings, companions);
        self.add(&blueprint.spec(companions.need_mtp_head())?, &work, |_| {
            format!("generator {}", work.key())
        })
    }

    pub fn add_encoder(
        &mut self,
        blueprint: &Blueprint,
        as_reranker: bool,
    ) -> Result<MemoryPlan, EngineError> {
        let work = Encoding::new(&blueprint.settings, as_reranker);
        self.add(&blueprint.spec(false)?, &work, |model| {
            format!("encoder {}", work.key(model))
        })
    }

    fn add(
        &mut self,
        spec: &ModelSpec,
        workload: &dyn Workload,
        engine_key: impl Fn(&Model) -> String,
    ) -> Result<MemoryPlan, EngineError> {
        let _alone = memory::allocate_alone();
        let known = self.outlines.get(&spec.key()).cloned();
        let is_loaded = known.is_some();
        let planner = Planner {
            workload,
            machine: &self.machine,
            is_loaded,
        };
        let outline = known.map_or_else(|| planner.place(spec, 1.0), Ok)?;
        let key = format!("{} {}", spec.key(), engine_key(&outline));
        if let Some(plan) = self.plans.get(&key) {
            return Ok(plan.clone());
        }
        let plan = planner.plan(&outline)?;

        let taken = plan.usage.0.iter().filter(|item| match item.claim {
            Claim::WithModel => !is_loaded,
            Claim::WithEngine => true,
            Claim::Soft => item.part == Part::Projector,
        });
        self.machine.planned.0.extend(taken);
        self.outlines.insert(spec.key(), outline);
        self.plans.insert(key, plan.clone());
        Ok(plan)
    }
}
