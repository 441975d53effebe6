"""Models of a real size with seeded random weights. They cost what the trained ones cost."""

import re
from pathlib import Path

import numpy as np
from gguf import GGMLQuantizationType, TokenType

from . import hub
from .convert import byte_pairs
from .gguf_file import GgufFile, Metadata, Tensor, Tensors, prefixed
from .tiny.weights import experts, stacked

WIDTH = 1024
ADDED_TOKENS = ["<think>", "</think>", "<tool_call>", "</tool_call>"]
WORD = re.compile("\N{LATIN CAPITAL LETTER G WITH DOT ABOVE}[a-z]{2,}")
"""A token that is a space and a word. The models say only these, so each token is a chunk."""


class Weights:
    def __init__(self, seed: int, width: int = WIDTH) -> None:
        self._width = width
        self._random = np.random.default_rng(seed)

    def matrix(self, outputs: int, inputs: int, gain: float = 1.0) -> Tensor:
        values = self._random.standard_normal((outputs, inputs), dtype=np.float32)
        return np.asarray(values * np.float32(gain / inputs**0.5), dtype=np.float16)

    def ends(self, tokens: list[str]) -> Tensors:
        """The output layer is the embeddings, which are small so that no token predicts itself."""
        embeddings = self.matrix(len(tokens), self._width)
        embeddings[[not WORD.fullmatch(token) for token in tokens]] *= np.float16(0.25)
        return {"token_embd.weight": embeddings, "output_norm.weight": np.full(self._width, 4.0)}

    def attention(self, queries: int, width: int, kv_width: int, head_size: int) -> Tensors:
        return {
            "attn_norm.weight": np.ones(self._width),
            "attn_q.weight": self.matrix(queries, self._width),
            "attn_k.weight": self.matrix(kv_width, self._width),
            "attn_v.weight": self.matrix(kv_width, self._width),
            "attn_output.weight": self.matrix(self._width, width, 0.5),
            # Sharp attention makes the reply depend on every word of the prompt.
            "attn_q_norm.weight": np.full(head_size, 3.0),
            "attn_k_norm.weight": np.ones(head_size),
        }

    def delta_net(self, heads: int, width: int) -> Tensors:
        return {
            "attn_norm.weight": np.ones(self._width),
            "attn_qkv.weight": self.matrix(3 * width, self._width),
            "attn_gate.weight": self.matrix(width, self._width),
            "ssm_conv1d.weight": self.matrix(3 * width, 4),
            "ssm_dt.bias": np.zeros(heads),
            "ssm_a": -np.geomspace(0.001, 0.1, heads),
            "ssm_alpha.weight": self.matrix(heads, self._width),
            "ssm_beta.weight": self.matrix(heads, self._width),
            "ssm_norm.weight": np.ones(width // heads),
            "ssm_out.weight": self.matrix(self._width, width, 0.5),
        }

    def feed_forward(self, width: int, norm: str) -> Tensors:
        return {
            f"{norm}.weight": np.ones(self._width),
            "ffn_gate.weight": self.matrix(width, self._width),
            "ffn_up.weight": self.matrix(width, self._width),
            "ffn_down.weight": self.matrix(self._width, width, 0.5),
        }


def dense(templates: Path) -> GgufFile:
    """The size of Qwen3-0.6B."""
    weights, metadata = Weights(1), _vocabulary(151_936, templates / "qwen3.jinja")
    blocks = [
        weights.attention(2048, 2048, 1024, 128) | weights.feed_forward(3072, "ffn_norm")
        for _ in range(28)
    ]
    tensors = weights.ends(metadata["tokenizer.ggml.tokens"]) | stacked(blocks)
    shape = _shape(len(blocks), 3072, 16, 8, 128)
    return GgufFile("qwen3", shape, tensors, metadata, GGMLQuantizationType.F16)


def large(templates: Path) -> GgufFile:
    """The size of Qwen3-4B, for checking the memory plan. Its blocks are all alike."""
    width, layers = 2560, 36
    weights, metadata = Weights(4, width), _vocabulary(151_936, templates / "qwen3.jinja")
    block = weights.attention(4096, 4096, 1024, 128) | weights.feed_forward(9728, "ffn_norm")
    tensors = weights.ends(metadata["tokenizer.ggml.tokens"]) | stacked([block] * layers)
    shape = _shape(layers, 9728, 32, 8, 128) | {"embedding_length": width}
    return GgufFile("qwen3", shape, tensors, metadata, GGMLQuantizationType.F16)


def hybrid(templates: Path) -> GgufFile:
    """The size of Qwen3.5-0.8B."""
    weights, metadata = Weights(2), _vocabulary(248_320, templates / "qwen3_5_nothink.jinja")
    blocks = [
        (weights.attention(4096, 2048, 512, 256) if layer % 4 == 3 else weights.delta_net(16, 2048))
        | weights.feed_forward(3584, "post_attention_norm")
        for layer in range(24)
    ]
    tensors = weights.ends(metadata["tokenizer.ggml.tokens"]) | stacked(blocks)
    shape = _shape(len(blocks), 3584, 8, 2, 256) | {
        "full_attention_interval": 4,
        "rope.dimension_count": 64,
        "rope.dimension_sections": [11, 11, 10, 0],
        "ssm.conv_kernel": 4,
        "ssm.inner_size": 2048,
        "ssm.state_size": 128,
        "ssm.time_step_rank": 16,
        "ssm.group_count": 16,
    }
    return GgufFile("qwen35", shape, tensors, metadata, GGMLQuantizationType.F16)


def mixture(templates: Path) -> GgufFile:
    """1.3B weights of which a token uses 0.4B, as in Granite's smallest mixture."""
    weights, metadata = Weights(3), _vocabulary(50_000, templates / "qwen3.jinja")
    blocks = [
        weights.attention(1024, 1024, 512, 64)
        | experts(
            [weights.feed_forward(512, "ffn_norm") for _ in range(32)], weights.matrix(32, WIDTH)
        )
        for _ in range(24)
    ]
    tensors = weights.ends(metadata["tokenizer.ggml.tokens"]) | stacked(blocks)
    shape = _shape(len(blocks), 512, 16, 8, 64) | {"expert_count": 32, "expert_used_count": 8}
    shape["expert_feed_forward_length"] = shape["feed_forward_length"]
    return GgufFile("qwen3moe", shape, tensors, metadata, GGMLQuantizationType.F16)


def _shape(layers: int, feed_forward: int, heads: int, kv_heads: int, head_size: int) -> Metadata:
    return {
        "block_count": layers,
        "context_length": 32768,
        "embedding_length": WIDTH,
        "feed_forward_length": feed_forward,
        "attention.head_count": heads,
        "attention.head_count_kv": kv_heads,
        "attention.key_length": head_size,
        "attention.value_length": head_size,
        "attention.layer_norm_rms_epsilon": 1e-6,
        "rope.freq_base": 1e6,
    }


def _vocabulary(size: int, template: Path) -> Metadata:
    """SmolLM2's tokens, which have ChatML's among them, padded to `size`."""
    entries = byte_pairs(hub.SMOLLM2, "smollm")
    padding = [f"[PAD{index}]" for index in range(len(entries["tokens"] + ADDED_TOKENS), size)]
    entries["tokens"] += ADDED_TOKENS + padding
    entries["token_type"] += [int(TokenType.USER_DEFINED)] * len(ADDED_TOKENS)
    entries["token_type"] += [int(TokenType.UNUSED)] * len(padding)
    return prefixed("tokenizer.ggml", entries) | {"tokenizer.chat_template": template.read_text()}
