"""Seeded weights, scaled so that a token and its context weigh about the same in the logits."""

import zlib

import numpy as np

from ..gguf_file import Metadata, Tensor, Tensors
from .vocabulary import SPOKEN_BYTES

WIDTH = 128
HEAD_SIZE = 32
HEADS = WIDTH // HEAD_SIZE
KV_HEADS = 2
KV_WIDTH = KV_HEADS * HEAD_SIZE
FFN_WIDTH = 256
LAYERS = 4

ATTENTION_SHARPNESS = 3.0
"""Each head then picks a few places out of a long context, instead of averaging it away."""
LOGIT_SPREAD = 8.0


class Weights:
    """A stream of random tensors that depends on its name alone."""

    def __init__(self, name: str) -> None:
        # NumPy keeps this generator's stream the same in every version.
        self._random = np.random.RandomState(zlib.crc32(name.encode()))

    def normal(self, *shape: int, spread: float = 1.0) -> Tensor:
        return np.asarray(self._random.standard_normal(shape) * spread)

    def matrix(self, outputs: int, inputs: int, gain: float = 1.0) -> Tensor:
        return self.normal(outputs, inputs, spread=gain / inputs**0.5)

    def ends(self, vocabulary: Metadata, embedding_spread: float = 1.0) -> Tensors:
        """The embeddings and the head. Tokens that are not to be spoken get the logit 0."""
        size = len(vocabulary["tokenizer.ggml.tokens"])
        head = np.zeros((size, WIDTH))
        spoken = self.matrix(len(SPOKEN_BYTES), WIDTH, LOGIT_SPREAD)
        # Their logits sum to 0, so the best of them is always above the rest.
        head[SPOKEN_BYTES] = spoken - spoken.mean(axis=0)
        return {
            "token_embd.weight": self.normal(size, WIDTH, spread=embedding_spread),
            "output_norm.weight": np.ones(WIDTH),
            "output.weight": head,
        }

    def attention(self, gain: float = 1.0) -> Tensors:
        return {
            "attn_norm.weight": np.ones(WIDTH),
            "attn_q.weight": self.matrix(WIDTH, WIDTH, ATTENTION_SHARPNESS),
            "attn_k.weight": self.matrix(KV_WIDTH, WIDTH),
            "attn_v.weight": self.matrix(KV_WIDTH, WIDTH),
            "attn_output.weight": self.matrix(WIDTH, WIDTH, gain),
        }

    def feed_forward(self, gain: float = 0.4, norm: str = "ffn_norm") -> Tensors:
        return {
            f"{norm}.weight": np.ones(WIDTH),
            "ffn_gate.weight": self.matrix(FFN_WIDTH, WIDTH),
            "ffn_up.weight": self.matrix(FFN_WIDTH, WIDTH),
            "ffn_down.weight": self.matrix(WIDTH, FFN_WIDTH, gain),
        }


def head_norms() -> Tensors:
    """For architectures that normalize queries and keys, which undoes the queries' own gain."""
    return {
        "attn_q_norm.weight": np.full(HEAD_SIZE, ATTENTION_SHARPNESS),
        "attn_k_norm.weight": np.ones(HEAD_SIZE),
    }


def experts(feed_forwards: list[Tensors], router: Tensor) -> Tensors:
    matrices: Tensors = {
        f"ffn_{name}_exps.weight": np.stack([it[f"ffn_{name}.weight"] for it in feed_forwards])
        for name in ("gate", "up", "down")
    }
    norm = feed_forwards[0]["ffn_norm.weight"]
    return matrices | {"ffn_norm.weight": norm, "ffn_gate_inp.weight": router}


def stacked(blocks: list[Tensors], prefix: str = "blk") -> Tensors:
    return {
        f"{prefix}.{index}.{name}": tensor
        for index, block in enumerate(blocks)
        for name, tensor in block.items()
    }


def transformer_shape(layers: int) -> Metadata:
    return {
        "block_count": layers,
        "context_length": 32768,
        "embedding_length": WIDTH,
        "feed_forward_length": FFN_WIDTH,
        "attention.head_count": HEADS,
        "attention.head_count_kv": KV_HEADS,
        "attention.layer_norm_rms_epsilon": 1e-6,
        "rope.dimension_count": HEAD_SIZE,
        # With so low a base every dimension turns, and attention moves on at each token.
        "rope.freq_base": 50.0,
    }
