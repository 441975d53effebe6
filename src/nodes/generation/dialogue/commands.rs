//! What each command does.

use super::replier::{Pace, Replier};
use crate::nodes::NodeError;
use crate::nodes::frames::Output;
use crate::nodes::generation::params::{Overrides, take_unsupported, translate};
use crate::nodes::generation::protocol::{Ask, Command, Outgoing, Request, ToolResult};
use crate::nodes::generation::runner::Cue;
use crate::nodes::generation::speech::{Listener, end_probability, is_noise};

pub fn obey(
    replier: &mut Replier,
    command: Command,
    pace: Pace,
    output: &mut Output,
) -> Result<(), NodeError> {
    let rewinds = matches!(
        command,
        Command::Reset | Command::Rollback { .. } | Command::Load { .. }
    );
    let Replier {
        session,
        listener,
        runner,
        ..
    } = replier;
    match command {
        Command::SystemPrompt { text } => session.set_system_prompt(text),
        Command::Context { text } => session.set_context(text),
        Command::Reset => {
            session.reset();
            listener.restart();
            runner.drop_guess();
        }
        Command::Rollback { turns } => {
            session.rollback(turns.unwrap_or(1));
            listener.rolled_back(turns.unwrap_or(1));
        }
        Command::Regenerate(overrides) => {
            replier.take_turn(Cue::Regeneration, overrides.0, pace, output)
        }
        Command::Partial { text } => listener.hear_partial(text),
        Command::Heard { text } => _ = replier.heard(&text),
        Command::EndOfTurn { text } if is_noise(&text) => {
            return Err(NodeError::input(
                "the command end_of_turn needs `text` that holds words",
            ));
        }
        Command::EndOfTurn { text } => {
            let words = listener.typed(text.trim().to_owned());
            if let Some(score) = runner.score(session, words, &output.interrupt)? {
                let probability = end_probability(score, &text);
                output.emit(Outgoing::EndOfTurn { probability });
            }
        }
        Command::Playback { .. } => {
            return Err(NodeError::input(
                "the command playback needs the param `turn_taking`",
            ));
        }
        Command::Speak { text } if text.trim().is_empty() => {
            return Err(NodeError::input(
                "the command speak needs `text` that is not empty",
            ));
        }
        Command::Speak { text } => replier.speak(&text, output),
        Command::Respond { instructions } => {
            replier.take_turn(
                Cue::Instructions(instructions),
                Overrides::new(),
                pace,
                output,
            );
        }
        Command::Append(payload) => {
            let history = session.history_and(payload.messages()?)?;
            let added = history.messages().len() - session.whole_history().messages().len();
            runner.check_history(session, history.clone(), added)?;
            session.keep(history);
            listener.appended();
            replier.moved_on();
        }
        Command::ToolResult(result) => take_result(replier, result, pace, output)?,
        Command::RegisterTool(payload) => {
            let tool = payload.tool()?;
            runner.change_tools(session, |tools| {
                let name = tool.spec.name.clone();
                tools.register(tool.spec)?;
                tool.filler
                    .into_iter()
                    .for_each(|filler| tools.set_filler(&name, filler));
                Ok(())
            })?;
        }
        Command::EnableTool { name } => {
            runner.change_tools(session, |tools| tools.enable(&name))?
        }
        Command::DisableTool { name } => {
            runner.change_tools(session, |tools| tools.disable(&name))?
        }
        Command::SetActiveTools(names) => {
            runner.change_tools(session, |tools| tools.set_active(names.0))?
        }
        Command::SetSampling(payload) => {
            let mut params = payload.under("params");
            translate(&mut params);
            take_unsupported(&mut params)
                .iter()
                .for_each(|error| _ = output.error(error));
            runner.change_params(session, params)?;
        }
        Command::Save { name } => {
            let cached_tokens = runner.save(session, &name, &output.interrupt)?;
            output.emit(Outgoing::Saved {
                name: &name,
                cached_tokens,
            });
        }
        Command::Load { name } => {
            let cached_tokens = runner.load(session, &name)?;
            listener.restart();
            runner.drop_guess();
            output.emit(Outgoing::Loaded {
                name: &name,
                cached_tokens,
            });
        }
        Command::History => {
            let messages = runner
                .history()
                .cloned()
                .unwrap_or_else(|| session.history());
            output.emit(Outgoing::History { messages });
        }
        Command::Render(payload) => {
            let Request { ask, overrides } = Request::from_json(payload.under("input"))?;
            output.emit(runner.render(session, cue_for(ask, listener), overrides)?);
        }
        Command::Info => {
            runner.work_ahead(session, listener);
            output.emit(runner.info(session));
        }
        Command::BargeIn | Command::SetSteering => {}
        Command::Other(envelope) => {
            _ = output.emit(runner.loaded().answer(&envelope, Command::NAMES)?)
        }
    }
    if rewinds {
        replier.moved_on();
    }
    Ok(())
}

pub fn cue_for(ask: Ask, listener: &Listener) -> Cue {
    match ask {
        Ask::Text(text) => Cue::Words(listener.typed(text)),
        Ask::Parts(parts) => Cue::Parts(parts),
        Ask::Stateless(ask) => Cue::Stateless(ask),
    }
}

fn take_result(
    replier: &mut Replier,
    result: ToolResult,
    pace: Pace,
    output: &mut Output,
) -> Result<(), NodeError> {
    let answerable = replier.session.take_result(&result.id, result.content)?;
    replier.moved_on();
    match answerable {
        Some(history) if result.reply => {
            let call_id = result.id;
            replier.take_turn(
                Cue::ToolResult { history, call_id },
                result.overrides,
                pace,
                output,
            );
        }
        Some(history) => replier.session.keep(history),
        None => {}
    }
    Ok(())
}
