"""Tiny embedding and reranking models whose heads are simple enough for a test to compute."""

import numpy as np
from gguf import PoolingType

from ..gguf_file import GgufFile, Metadata, Tensors
from .vocabulary import vocabulary
from .weights import LAYERS, WIDTH, Weights, head_norms, stacked, transformer_shape

PROJECTED_WIDTH = 48
RERANK_TEMPLATE = "<|im_start|>user\n{query} / {document}<|im_end|>\n<|im_start|>assistant\n"


def _headless(name: str, in_each_block: Tensors) -> tuple[Tensors, Metadata]:
    weights, tokens = Weights(name), vocabulary()
    ends = weights.ends(tokens)
    del ends["output.weight"]
    blocks = [weights.attention() | weights.feed_forward() | in_each_block for _ in range(LAYERS)]
    return ends | stacked(blocks), tokens


def eurobert() -> GgufFile:
    """An encoder whose blocks' outputs llama.cpp does not name."""
    return GgufFile("eurobert", transformer_shape(LAYERS), *_headless("eurobert", {}))


def projected() -> GgufFile:
    """A decoder whose embedding is the first values of its final state, doubled."""
    tensors, tokens = _headless("projected", head_norms())
    tensors["dense_2.weight"] = 2 * np.eye(PROJECTED_WIDTH, WIDTH)
    shape = transformer_shape(LAYERS) | {
        "embedding_length_out": PROJECTED_WIDTH,
        "pooling_type": int(PoolingType.LAST),
    }
    return GgufFile("qwen3", shape, tensors, tokens)


def reranker() -> GgufFile:
    """A decoder whose logits for yes and no are the first two values of its final state."""
    tensors, tokens = _headless("reranker", head_norms())
    tensors["cls.output.weight"] = np.eye(2, WIDTH)
    shape = transformer_shape(LAYERS) | {
        "pooling_type": int(PoolingType.RANK),
        "classifier.output_labels": ["yes", "no"],
    }
    return GgufFile(
        "qwen3", shape, tensors, tokens | {"tokenizer.chat_template.rerank": RERANK_TEMPLATE}
    )
