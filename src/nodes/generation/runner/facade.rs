//! All that the node asks of its model.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chat::{ChatError, History, Toolbox};
use engine::Interrupt;

use super::setup::Setup;
use super::starter::{Cue, Starter, TurnKind};
use super::turn::{Ended, Turn};
use crate::nodes::common::Loaded;
use crate::nodes::frames::Output;
use crate::nodes::generation::history::{Attachments, Session, Store};
use crate::nodes::generation::params::{GenerationParams, Overrides};
use crate::nodes::generation::prompt::Rules;
use crate::nodes::generation::protocol::{NodeInfo, Outgoing};
use crate::nodes::generation::speech::{Listener, Utterance};
use crate::nodes::{ErrorCode, NodeError};

/// `render` shows this for each cell of an image or a clip.
const MEDIA_CELL: i32 = -1;
/// An input that comes this soon after a reply was waiting for it, and has not interrupted it.
const QUEUED_INPUT: Duration = Duration::from_millis(50);

pub struct Runner {
    params: GenerationParams,
    /// Before the starter, so that its job is cancelled before its cache is released.
    turn: Option<Turn>,
    starter: Starter,
    loaded: Loaded,
    /// When the last reply ended, and when its listener will have heard it.
    last_speech: Option<(Instant, Instant)>,
}

impl Runner {
    /// Loads the model, and opens an empty conversation on it.
    pub fn open(params: &GenerationParams) -> Result<(Self, Session), NodeError> {
        let Setup {
            loaded,
            starter,
            media_reader,
        } = Setup::new(params)?;
        let rules = starter.submitter.builder().rules(params)?;
        starter.submitter.check(&rules)?;
        let system_prompt = params.system_prompt.clone().unwrap_or_default();
        let session = Session::new(
            system_prompt,
            params.history_turns,
            rules,
            Attachments::new(media_reader),
        );
        starter.submitter.builder().warn_if_no_turn_fits(&session);
        Ok((
            Self {
                params: params.clone(),
                turn: None,
                starter,
                loaded,
                last_speech: None,
            },
            session,
        ))
    }

    /// Loads the model again if a device under it was lost. The conversation stays.
    pub fn recover(&mut self, session: &mut Session) -> Result<(), NodeError> {
        if self.loaded.has_lost_a_device() {
            let setup = Setup::new(&self.params)?;
            session.media.switch_to(setup.media_reader)?;
            (self.loaded, self.starter) = (setup.loaded, setup.starter);
        }
        Ok(())
    }

    /// Starts on as much of the next turn as is known, in idle time.
    pub fn work_ahead(&mut self, session: &mut Session, listener: &Listener) {
        if !self.is_replying() {
            let Starter { ahead, submitter } = &mut self.starter;
            ahead.refresh(session, listener, submitter);
        }
    }

    /// The model's probability that these words end the message. `None` after a barge-in.
    pub fn score(
        &mut self,
        session: &mut Session,
        words: Utterance,
        interrupt: &Interrupt,
    ) -> Result<Option<f32>, NodeError> {
        self.recover(session)?;
        self.starter
            .score(session, words, interrupt, self.params.max_wait())
    }

    /// The utterance that was being guessed at came to nothing.
    pub fn drop_guess(&mut self) {
        self.starter.ahead.end_utterance();
    }

    pub fn media_arrived(&mut self, is_stream: bool) {
        self.starter.ahead.media_arrived(is_stream);
    }

    /// Frees the media that neither the history, the reply nor the work ahead refers to.
    pub fn release_media(&self, session: &mut Session) {
        session.release_media(self.history().or(self.starter.ahead.guessed_history()));
    }

    /// Starts a reply, which is generated in the background until `interrupt` is raised.
    pub fn start(
        &mut self,
        session: &mut Session,
        cue: Cue,
        overrides: Overrides,
        interrupt: &Interrupt,
    ) -> Result<(), NodeError> {
        let is_from_user = cue.is_from_user();
        let started = self.starter.start(session, cue, overrides, interrupt);
        let started =
            started.inspect_err(|error| drop_media_after(error, is_from_user, session))?;
        // The answer to a result may be another call, which cannot wait.
        let unheard = (self.last_speech.take())
            .filter(|(ended, _)| {
                started.began - *ended < QUEUED_INPUT
                    && !matches!(started.kind, TurnKind::ToolResult | TurnKind::Stateless)
            })
            .map_or(Duration::ZERO, |(_, heard)| heard - started.began);
        self.turn = Some(Turn::new(started, &self.params, unheard));
        Ok(())
    }

    pub fn is_replying(&self) -> bool {
        self.turn.is_some()
    }

    /// The conversation up to the running reply.
    pub fn history(&self) -> Option<&History> {
        self.turn.as_ref()?.history()
    }

    pub fn history_mut(&mut self) -> Option<&mut History> {
        self.turn.as_mut()?.history_mut()
    }

    /// Refuses a history that no turn could follow with its last `kept` messages in view.
    pub fn check_history(
        &self,
        session: &Session,
        history: History,
        kept: usize,
    ) -> Result<(), NodeError> {
        (self.starter.submitter.builder()).check_history(session, history, kept)
    }

    /// Emits what is ready of the reply, and never waits for the model. True once that is all of it.
    pub fn hand_over(&mut self, output: &mut Output) -> bool {
        (self.turn.as_mut()).is_none_or(|turn| turn.hand_over(&self.loaded.model.vocab, output))
    }

    /// Until there is more to hand over.
    pub fn wait(&mut self) {
        self.turn.iter_mut().for_each(Turn::wait);
    }

    /// Ends the reply where it stands, and remembers what was emitted of it.
    pub fn stop(&mut self, session: &mut Session, output: &mut Output) -> Option<Ended> {
        let ended = self.turn.take()?.stop(session, output);
        self.last_speech = ended.playback_end.map(|heard| (Instant::now(), heard));
        if let Some(served) = &ended.served {
            self.loaded.metrics.record(served);
            served.log();
        }
        Some(ended)
    }

    /// Ends the reply, if there is one, and remembers nothing of it.
    pub fn abandon(&mut self) {
        self.turn = None;
    }

    pub fn change_tools(
        &self,
        session: &mut Session,
        change: impl FnOnce(&mut Toolbox) -> Result<(), ChatError>,
    ) -> Result<(), NodeError> {
        let mut toolbox = session.rules().toolbox.clone();
        change(&mut toolbox).map_err(NodeError::input)?;
        let rules =
            (self.starter.submitter.builder()).rules_with_toolbox(session.rules(), toolbox)?;
        self.set_rules(session, rules)
    }

    pub fn check_params(&self, session: &Session, overrides: Overrides) -> Result<(), NodeError> {
        let submitter = &self.starter.submitter;
        submitter.check(&*submitter.builder().rules_with(session, overrides)?)
    }

    pub fn change_params(
        &self,
        session: &mut Session,
        overrides: Overrides,
    ) -> Result<(), NodeError> {
        let rules = self
            .starter
            .submitter
            .builder()
            .rules_with(session, overrides)?;
        self.set_rules(session, rules)
    }

    /// Gives the number of tokens whose cache was saved.
    pub fn save(
        &mut self,
        session: &mut Session,
        name: &str,
        interrupt: &Interrupt,
    ) -> Result<usize, NodeError> {
        // With no device to compute a cache on, the history is still worth saving.
        let can_compute = self.recover(session).is_ok();
        let store = self.store()?;
        store.save(name, session, || {
            if can_compute {
                self.starter.export(session, interrupt)
            } else {
                Ok(None)
            }
        })
    }

    /// Gives the number of tokens whose cache was loaded.
    pub fn load(&mut self, session: &mut Session, name: &str) -> Result<usize, NodeError> {
        let (conversation, cache) = self.store()?.load(name, &mut session.media)?;
        self.starter.ahead.stop();
        let tokens = cache.as_ref().map_or(0, |cache| cache.keys.len());
        if let Some(cache) = cache {
            self.starter.submitter.import(cache.keys, cache.state);
        }
        session.restore(conversation);
        Ok(tokens)
    }

    /// What the model would be given.
    pub fn render(
        &self,
        session: &mut Session,
        cue: Cue,
        overrides: Overrides,
    ) -> Result<Outgoing<'static>, NodeError> {
        let prompt = self.starter.prompt_for(session, cue, overrides)?;
        let cells = prompt.cells.cells().iter();
        Ok(Outgoing::Render {
            tokens: cells
                .map(|cell| cell.token().unwrap_or(MEDIA_CELL))
                .collect(),
            prompt: prompt.text,
        })
    }

    pub fn info<'a>(&'a self, session: &'a Session) -> Outgoing<'a> {
        let Starter { ahead, submitter } = &self.starter;
        let (template, rules) = (submitter.builder().template(), session.rules());
        Outgoing::Info(NodeInfo {
            model: self.loaded.info(),
            chat_template: template.name(),
            template_supports_tools: template.supports_tools(),
            tool_format: rules.dialect.name(),
            tool_grammar: rules.grammar_name(),
            parallel: submitter.slots(),
            working_ahead: ahead.is_running(),
        })
    }

    pub fn loaded(&self) -> &Loaded {
        &self.loaded
    }

    pub fn hookable_layer(&self, layer: i32) -> Result<usize, NodeError> {
        self.starter.submitter.hookable_layer(layer)
    }

    fn set_rules(&self, session: &mut Session, rules: Arc<Rules>) -> Result<(), NodeError> {
        self.starter.submitter.check(&rules)?;
        session.set_rules(rules);
        Ok(())
    }

    fn store(&self) -> Result<Store, NodeError> {
        Store::new(
            self.params.state_dir.as_deref(),
            &self.loaded,
            self.starter.submitter.slots(),
        )
    }
}

/// Kept, media that cannot be read would fail every later turn too.
fn drop_media_after(error: &NodeError, is_from_user: bool, session: &mut Session) {
    use ErrorCode::{ContextOverflow, Unsupported, UnusableMedia};
    if is_from_user
        && [ContextOverflow, Unsupported, UnusableMedia]
            .iter()
            .any(|&code| error.is(code))
    {
        session.media.clear_pending();
    }
}
