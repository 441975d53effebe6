//! `LlamaCppEmbeddingNode`: texts to vectors, and a query with documents to scores.

mod params;

use std::ops::Range;
use std::sync::Arc;

use engine::encoding::{Pooling, Request, Source, Text};
use engine::{EngineError, Interrupt};
use llama::{Encoder, Forecast, Framed, Framer, MemoryPlan, check_length};
use ndarray::{Array2, s};
use serde_json::{Map, Value, json};

use super::common::Loaded;
use super::encoding::{
    check_not_empty, each_item, each_text, encode, handle_command, normalize, parse_input,
};
use super::frames::{Frame, Input, Output};
use super::prompting::check_bytes;
use super::tensor::Tensor;
use super::{ErrorCounter, Node, NodeError};
use crate::nodes::ErrorCode;
use params::{Document, EmbeddingInput, EmbeddingParams, EmbeddingPooling, OneOrMany, Overflow};

const DEFAULT_CONTEXT_SIZE: usize = 512;
const INPUTS: &str =
    "Text, or Json with `text`, `prompt`, `texts`, `input`, or `query` and `documents`";

pub struct EmbeddingNode {
    params: EmbeddingParams,
    loaded: Loaded,
    encoder: Arc<Encoder>,
    framer: Framer,
    pooling: EmbeddingPooling,
    dimensions: usize,
}

/// What the engine made of texts that may each have been cut into several parts.
struct Encoded {
    /// A row for each part.
    rows: Array2<f32>,
    token_counts: Vec<usize>,
    parts_of_texts: Vec<Range<usize>>,
}

impl Node for EmbeddingNode {
    const TYPE: &'static str = "LlamaCppEmbeddingNode";
    type Params = EmbeddingParams;

    fn configure(params: Value) -> Result<Self::Params, NodeError> {
        super::params::parse(params)
    }

    fn start(params: &Self::Params) -> Result<Self, NodeError> {
        let (loaded, encoder) = params
            .common
            .start_encoder(DEFAULT_CONTEXT_SIZE, params.as_reranker())?;
        let width = encoder.width_of(Source::Embedding);
        let dimensions = params.dimensions.map_or(width, |count| count as usize);
        if dimensions > width && !encoder.reranks {
            return Err(NodeError::params(format!(
                "`dimensions` is {dimensions}, but must be from 1 to the model's {width}"
            )));
        }
        let own_pooling = match encoder.own_pooling() {
            Some(Pooling::First) => EmbeddingPooling::Cls,
            Some(Pooling::Last) => EmbeddingPooling::LastToken,
            _ => EmbeddingPooling::Mean,
        };
        Ok(Self {
            params: params.clone(),
            framer: Framer::new(&loaded.model, &params.prefix)?,
            pooling: params.pooling.unwrap_or(own_pooling),
            loaded,
            encoder,
            dimensions,
        })
    }

    fn error_counter(&self) -> Option<ErrorCounter> {
        Some(self.loaded.metrics.error_counter())
    }

    fn handle(&mut self, input: Input, output: &mut Output) -> Result<(), NodeError> {
        if self.loaded.has_lost_a_device() && !matches!(input, Input::Command(_)) {
            *self = Self::start(&self.params)?;
        }
        let input = if self.params.common.text_commands {
            input.with_text_commands()
        } else {
            input
        };
        let frame = match input {
            Input::Text(text) => self.embed_one(&text, &output.interrupt)?,
            Input::Json(input) => self.answer(input, &output.interrupt)?,
            Input::Command(command) => return handle_command(&self.loaded, &command, output),
            other => return Err(other.refuse(INPUTS)),
        };
        output.send(frame);
        Ok(())
    }
}

impl EmbeddingNode {
    pub(super) fn plan(
        params: &EmbeddingParams,
        forecast: &mut Forecast,
    ) -> Result<MemoryPlan, NodeError> {
        Ok(forecast.add_encoder(
            &params.common.blueprint(DEFAULT_CONTEXT_SIZE)?,
            params.as_reranker(),
        )?)
    }

    fn answer(&self, input: Map<String, Value>, interrupt: &Interrupt) -> Result<Frame, NodeError> {
        let input: EmbeddingInput = parse_input(input)?;
        if let (Some(query), Some(documents)) = (&input.query, &input.documents) {
            return self.rerank(query, documents, input.top_n, interrupt);
        }
        let texts = (input.texts.map(|texts| ("texts", OneOrMany::Many(texts))))
            .or(input
                .text
                .or(input.prompt)
                .map(|text| ("text", OneOrMany::One(text))))
            .or(input.input.map(|texts| ("input", texts)));
        match texts {
            Some((_, OneOrMany::One(text))) => self.embed_one(&text, interrupt),
            Some((name, OneOrMany::Many(texts))) => {
                let texts = each_text(name, &texts, |text| self.single(text))?;
                let shape = vec![texts.len(), self.dimensions];
                self.embed(texts, shape, interrupt)
            }
            None => Err(Input::Json(Map::new()).refuse(INPUTS)),
        }
    }

    fn check_bytes(&self, text: &str) -> Result<(), NodeError> {
        match self.params.overflow {
            Overflow::Error => check_bytes(text.len(), self.encoder.context_size),
            Overflow::Truncate | Overflow::Chunk => Ok(()),
        }
    }

    fn single(&self, text: &str) -> Result<Vec<Text>, NodeError> {
        self.check_bytes(text)?;
        self.fit(self.framer.single(text)?)
    }

    /// The parts of a text that the model is to read.
    fn fit(&self, framed: Framed) -> Result<Vec<Text>, NodeError> {
        let limit = self.encoder.context_size;
        match (
            check_length(framed.text.tokens.len(), limit),
            self.params.overflow,
        ) {
            (Ok(()), _) => Ok(vec![framed.text]),
            (Err(error @ EngineError::TooLong { .. }), Overflow::Error) => {
                let mut error = NodeError::from(error);
                error.message += "; raise it, or set `overflow` to \"truncate\" or \"chunk\"";
                Err(error)
            }
            (Err(EngineError::TooLong { .. }), Overflow::Truncate) => {
                Ok(framed.parts(limit)?.take(1).collect())
            }
            (Err(EngineError::TooLong { .. }), Overflow::Chunk) => {
                Ok(framed.parts(limit)?.collect())
            }
            (Err(error), _) => Err(error.into()),
        }
    }

    fn encode(
        &self,
        texts: Vec<Vec<Text>>,
        source: Source,
        interrupt: &Interrupt,
    ) -> Result<Encoded, NodeError> {
        let (mut parts, mut parts_of_texts) = (Vec::new(), Vec::new());
        for text in texts {
            parts_of_texts.push(parts.len()..parts.len() + text.len());
            parts.extend(text);
        }
        let token_counts = parts.iter().map(|part| part.tokens.len()).collect();
        let pooling = match (source, self.pooling) {
            (Source::Score, _) | (_, EmbeddingPooling::LastToken) => Pooling::Last,
            (_, EmbeddingPooling::Mean) => Pooling::Mean,
            _ => Pooling::First,
        };
        let request = Request {
            texts: parts,
            sources: vec![source],
            pooling,
        };
        Ok(Encoded {
            rows: encode(&self.encoder, request, interrupt)?.remove(0),
            token_counts,
            parts_of_texts,
        })
    }

    fn embed_one(&self, text: &str, interrupt: &Interrupt) -> Result<Frame, NodeError> {
        let parts = self.single(check_not_empty(text)?)?;
        self.embed(vec![parts], vec![self.dimensions], interrupt)
    }

    fn embed(
        &self,
        texts: Vec<Vec<Text>>,
        shape: Vec<usize>,
        interrupt: &Interrupt,
    ) -> Result<Frame, NodeError> {
        if self.encoder.reranks {
            let message = "this is a reranking model; send it Json with `query` and `documents`";
            return Err(ErrorCode::Unsupported.error(message));
        }
        let mut vectors = Array2::zeros((texts.len(), self.dimensions));
        let encoded = self.encode(texts, Source::Embedding, interrupt)?;
        for (mut vector, parts) in vectors.outer_iter_mut().zip(encoded.parts_of_texts) {
            let total: usize = encoded.token_counts[parts.clone()].iter().sum();
            for part in parts {
                let weight = encoded.token_counts[part] as f32 / total as f32;
                vector.scaled_add(weight, &encoded.rows.slice(s![part, ..self.dimensions]));
            }
            if self.params.l2_normalize {
                normalize(vector);
            }
        }
        let tensor = Tensor {
            shape,
            values: vectors.into_raw_vec_and_offset().0,
            metadata: json!({
                "model": self.loaded.name,
                "pooling": format!("{:?}", self.pooling),
                "normalized": self.params.l2_normalize,
                "tokens": encoded.token_counts.iter().sum::<usize>(),
            }),
        };
        Ok(Frame::Tensor(tensor, self.params.common.tensor_format))
    }

    fn rerank(
        &self,
        query: &str,
        documents: &[Document],
        top_n: Option<u64>,
        interrupt: &Interrupt,
    ) -> Result<Frame, NodeError> {
        if !self.encoder.reranks {
            let message = "this is not a reranking model, or its file does not say so; \
                           in that case set `pooling` to \"rank\"";
            return Err(ErrorCode::Unsupported.error(message));
        }
        check_not_empty(query).map_err(|error| error.about("query"))?;
        check_bytes(query.len(), self.encoder.context_size)
            .map_err(|error| error.about("query"))?;
        // A search may find an empty page, which then scores like any other.
        let pairs = each_item("documents", documents, |document| {
            self.check_bytes(document.text())?;
            self.fit(self.framer.pair(query, document.text())?)
        })?;
        let encoded = self.encode(pairs, Source::Score, interrupt)?;
        // A document is as relevant as its best part.
        let best = |parts: Range<usize>| {
            parts
                .map(|part| encoded.rows[[part, 0]])
                .fold(f32::MIN, f32::max)
        };
        let scores: Vec<_> = encoded.parts_of_texts.iter().cloned().map(best).collect();
        let tokens: usize = encoded.token_counts.iter().sum();
        let results = best_first(&scores, top_n);
        Ok(Frame::Json(
            json!({"kind": "rerank", "scores": scores, "results": results, "tokens": tokens}),
        ))
    }
}

/// Equal scores keep the documents' order.
fn best_first(scores: &[f32], top_n: Option<u64>) -> Vec<Value> {
    let mut ranked: Vec<_> = scores.iter().enumerate().collect();
    ranked.sort_by(|a, b| b.1.total_cmp(a.1));
    (ranked
        .into_iter()
        .take(top_n.map_or(usize::MAX, |count| count as usize)))
    .map(|(index, score)| json!({"index": index, "relevance_score": score}))
    .collect()
}
