//! The thread of one node instance. It may block on the host's sink, which neither the host's
//! executor nor an engine may do.

use std::sync::mpsc::{Receiver, Sender, channel};

use engine::{Interrupt, catch_panic};
use futures::channel::oneshot;
use tracing::Span;

use super::codec;
use crate::nodes::frames::{Frame, Input, Output};
use crate::nodes::{ErrorCode, Node, NodeError};

const STOPPED: &str = "the node's thread has stopped";

enum Task {
    Start {
        session_id: String,
        node_id: String,
        done: oneshot::Sender<Result<(), String>>,
    },
    Call {
        input: Vec<u8>,
        deliver: Box<dyn FnMut(Frame) -> bool + Send>,
        interrupt: Interrupt,
        done: oneshot::Sender<usize>,
    },
}

/// Dropping it lets the thread finish its calls and end.
pub struct Worker(Sender<Task>);

/// The host signals a barge-in only by dropping the call's future.
struct RaiseOnDrop(Interrupt);

impl Drop for RaiseOnDrop {
    fn drop(&mut self) {
        self.0.raise();
    }
}

impl Worker {
    pub fn spawn<N: Node>(params: N::Params) -> Result<Self, String> {
        let (sender, tasks) = channel();
        let span = Span::current();
        engine::spawn("llama-node", move || {
            span.in_scope(|| serve::<N>(&params, &tasks))
        })
        .map_err(|error| error.to_string())?;
        Ok(Self(sender))
    }

    pub fn start(
        &self,
        session_id: String,
        node_id: String,
    ) -> impl Future<Output = Result<(), String>> + use<> {
        let (done, result) = oneshot::channel();
        let _ = self.0.send(Task::Start {
            session_id,
            node_id,
            done,
        });
        async move { result.await.map_err(|_| STOPPED)? }
    }

    /// Resolves to the number of frames delivered.
    pub fn call<D: FnMut(Frame) -> bool + Send + 'static>(
        &self,
        input: Vec<u8>,
        deliver: D,
    ) -> impl Future<Output = Result<usize, String>> + use<D> {
        let (done, count) = oneshot::channel();
        let barge_in = RaiseOnDrop(Interrupt::default());
        let _ = self.0.send(Task::Call {
            input,
            deliver: Box::new(deliver),
            interrupt: barge_in.0.clone(),
            done,
        });
        async move {
            let _barge_in = barge_in;
            count.await.map_err(|_| STOPPED.to_owned())
        }
    }
}

fn serve<N: Node>(params: &N::Params, tasks: &Receiver<Task>) {
    let mut node = None::<N>;
    loop {
        let task = tasks.try_recv().or_else(|_| {
            let _ = catch_panic(|| node.as_mut().map(N::prepare));
            tasks.recv()
        });
        match task {
            Ok(Task::Start {
                session_id,
                node_id,
                done,
            }) => {
                Span::current()
                    .record("node", node_id)
                    .record("session", session_id);
                let result = without_panic(|| started(&mut node, params).map(drop));
                let _ = done.send(result.flatten().map_err(|error| error.message));
            }
            Ok(Task::Call {
                input,
                mut deliver,
                interrupt,
                done,
            }) => {
                let (mut count, errors) = (0, node.as_ref().and_then(N::error_counter));
                let mut counting = |frame: Frame| {
                    if let (Some(errors), Some(code)) = (&errors, frame.error_code()) {
                        errors.count(code);
                    }
                    deliver(frame).then(|| count += 1).is_some()
                };
                let mut output = Output {
                    deliver: &mut counting,
                    interrupt,
                };
                run_call(&mut node, params, input, &mut output);
                // The host ends the call only once the sink is gone.
                drop(deliver);
                let _ = done.send(count);
            }
            Err(_) => return,
        }
    }
}

fn run_call<N: Node>(
    node: &mut Option<N>,
    params: &N::Params,
    input: Vec<u8>,
    output: &mut Output,
) {
    let mut input = without_panic(|| codec::decode(input)).flatten();
    let request = input
        .iter_mut()
        .flatten()
        .next()
        .map(Input::take_request_id);
    request.unwrap_or_default().scope(|| {
        let outcome = without_panic(|| {
            let Some(input) = input? else {
                return Ok(());
            };
            if let Err(error) = started(node, params)?.handle(input, output) {
                output.error(&error);
            }
            Ok(())
        });
        if let Err(error) = outcome.flatten() {
            output.error(&error);
            if N::SPEAKS && !node.as_ref().is_some_and(N::is_replying) {
                output.send(Frame::EndOfText);
            }
        }
    });
}

/// Some hosts never call `initialize`.
fn started<'a, N: Node>(
    node: &'a mut Option<N>,
    params: &N::Params,
) -> Result<&'a mut N, NodeError> {
    match node {
        Some(node) => Ok(node),
        None => Ok(node.insert(N::start(params)?)),
    }
}

fn without_panic<T>(work: impl FnOnce() -> T) -> Result<T, NodeError> {
    catch_panic(work).map_err(|cause| ErrorCode::Internal.error(format!("internal error: {cause}")))
}
