//! The parts of a generation node that hold its model. They are made anew when a device is lost.

use engine::TapPlan;
use files::GgufRole;
use llama::{Companions, Forecast, Generator, ImageLimits, MemoryPlan, Projector};

use super::starter::Starter;
use super::submitter::Submitter;
use crate::nodes::NodeError;
use crate::nodes::common::{DEFAULT_CONTEXT_SIZE, Loaded};
use crate::nodes::generation::history::MediaReader;
use crate::nodes::generation::params::{GenerationParams, TapParams};
use crate::nodes::generation::prompt::PromptBuilder;
use crate::nodes::prompting::Prompter;

pub struct Setup {
    pub loaded: Loaded,
    pub starter: Starter,
    pub media_reader: Option<MediaReader>,
}

impl Setup {
    pub fn new(params: &GenerationParams) -> Result<Self, NodeError> {
        let companions = companions(params)?;
        let (loaded, generator) = params.common.start_generator(&companions)?;
        let prompter = Prompter::new(
            &loaded.model,
            &params.template,
            &params.turn.template_kwargs,
        )?;
        let info = generator.queue.info();
        let media_reader = companions.projector.map(|path| {
            Ok::<_, NodeError>(MediaReader {
                projector: Projector::shared(&loaded.model, &path, &loaded.settings)?,
                limits: ImageLimits {
                    tokens: params
                        .image_max_tokens
                        .map_or(info.context_size / 2, |it| it as usize),
                    batch: info.batch_size,
                },
                is_strict: params.image_max_tokens.is_some(),
            })
        });
        let taps = (params.activation_tap.as_ref()).map(|tap| tap_plan(tap, &generator));
        let drafting = params.speculative.resolve(params.mtp.as_ref())?.drafting();
        Ok(Self {
            media_reader: media_reader.transpose()?,
            starter: Starter::new(
                Submitter::new(
                    PromptBuilder::new(prompter, info.context_size),
                    generator,
                    taps.transpose()?,
                    drafting,
                ),
                params.turn_taking().is_some(),
            ),
            loaded,
        })
    }
}

pub fn plan(params: &GenerationParams, forecast: &mut Forecast) -> Result<MemoryPlan, NodeError> {
    Ok(forecast.add_generator(
        &params.common.blueprint(DEFAULT_CONTEXT_SIZE)?,
        &companions(params)?,
    )?)
}

fn companions(params: &GenerationParams) -> Result<Companions, NodeError> {
    let projector = (params.mmproj_path.as_deref())
        .map(|it| files::resolve_gguf(it, GgufRole::Projector, None));
    Ok(Companions {
        drafter: params.speculative.resolve(params.mtp.as_ref())?.drafter()?,
        projector: projector.transpose()?,
    })
}

fn tap_plan(params: &TapParams, generator: &Generator) -> Result<TapPlan, NodeError> {
    let layers = params
        .layers
        .as_deref()
        .unwrap_or(std::slice::from_ref(&params.layer));
    let blocks = layers.iter().map(|&layer| generator.hookable_layer(layer));
    Ok(TapPlan {
        blocks: (blocks.collect::<Result<_, _>>())
            .map_err(|error| NodeError::from(error).about("activation_tap"))?,
        every: params.every_n_tokens as usize,
    })
}
