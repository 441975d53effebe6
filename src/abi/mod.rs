//! The only code that names the plugin ABI's types.

mod codec;
#[cfg(feature = "plugin-export")]
mod exports;
mod logging;
mod single;
mod worker;

use std::marker::PhantomData;

use abi_stable::sabi_trait::TD_Opaque;
use abi_stable::std_types::{RResult, RString, RVec};
use engine::catch_panic;
use remotemedia_plugin_sdk::async_ffi::{FfiFuture, FutureExt};
use remotemedia_plugin_sdk::{FfiNode, FfiNode_TO, FfiNodeBox, FfiNodeFactory, OutputSinkBox};

use crate::nodes::Node;
use crate::nodes::frames::Frame;
use worker::Worker;

type Answer<T> = FfiFuture<RResult<T, RString>>;

/// Makes nodes of one type for the host.
pub struct Factory<N>(PhantomData<fn() -> N>);

impl<N> Default for Factory<N> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<N: Node> FfiNodeFactory for Factory<N> {
    fn node_type(&self) -> RString {
        N::TYPE.into()
    }

    fn create(&self, params: RString) -> RResult<FfiNodeBox, RString> {
        let create = || -> Result<Worker, String> {
            logging::start();
            let _span = logging::node_span(N::TYPE).entered();
            let params = match params.trim() {
                "" => serde_json::Value::Null,
                text => serde_json::from_str(text)
                    .map_err(|error| format!("the params are not valid JSON: {error}"))?,
            };
            Worker::spawn::<N>(N::configure(params).map_err(|error| error.message)?)
        };
        (catch_panic(create).flatten())
            .map(|worker| {
                let node_type = N::TYPE;
                FfiNode_TO::from_value(Instance { node_type, worker }, TD_Opaque)
            })
            .map_err(|message| format!("{}: {message}", N::TYPE).into())
            .into()
    }
}

struct Instance {
    node_type: &'static str,
    worker: Worker,
}

fn answer<T: 'static>(
    result: impl Future<Output = Result<T, String>> + Send + 'static,
) -> Answer<T> {
    async move { result.await.map_err(RString::from).into() }.into_ffi()
}

impl Instance {
    fn collect(&self, input: RVec<u8>) -> impl Future<Output = Result<Vec<Frame>, String>> + use<> {
        let (sender, frames) = std::sync::mpsc::channel();
        let call = (self.worker).call(input.into(), move |frame| sender.send(frame).is_ok());
        async move { call.await.map(|_| frames.into_iter().collect()) }
    }
}

impl FfiNode for Instance {
    fn node_type(&self) -> RString {
        self.node_type.into()
    }

    fn initialize(&self, session_id: RString, node_id: RString) -> Answer<()> {
        let started = self.worker.start(session_id.into(), node_id.into());
        let node_type = self.node_type;
        answer(async move {
            started
                .await
                .map_err(|cause| format!("{node_type}: {cause}"))
        })
    }

    fn process_streaming(&self, input: RVec<u8>, sink: OutputSinkBox) -> Answer<usize> {
        let deliver = move |frame| sink.push(codec::encode(frame).into()).is_ok();
        answer(self.worker.call(input.into(), deliver))
    }

    fn process_multi(&self, input: RVec<u8>) -> Answer<RVec<RVec<u8>>> {
        let frames = self.collect(input);
        let encode = |frame| RVec::from(codec::encode(frame));
        answer(async move { Ok(frames.await?.into_iter().map(encode).collect()) })
    }

    fn process(&self, input: RVec<u8>) -> Answer<RVec<u8>> {
        let frames = self.collect(input);
        answer(async move { Ok(codec::encode(single::merge(frames.await?)).into()) })
    }
}
