//! The memory plans of several engines in one process, made without loading any weights.

use std::collections::HashMap;
use std::sync::Arc;

use engine::EngineError;

use super::blueprint::Blueprint;
use crate::encoder::Encoding;
use crate::generator::{Companions, Generation};
use crate::memory::{self, Claim, Machine, MemoryPlan, Part, Planner, Workload};
use crate::model::{Model, ModelSpec};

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
        self.add(&blueprint.spec(companions.need_mtp_head())?, &work)
    }

    pub fn add_encoder(
        &mut self,
        blueprint: &Blueprint,
        as_reranker: bool,
    ) -> Result<MemoryPlan, EngineError> {
        let work = Encoding::new(&blueprint.settings, as_reranker);
        self.add(&blueprint.spec(false)?, &work)
    }

    fn add(
        &mut self,
        spec: &ModelSpec,
        workload: &dyn Workload,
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
        let key = format!("{} {}", workload.key(&outline), spec.key());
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
