"""Tiny attention-only models, and the drafts and the adapter that go with `tiny-llama`."""

import numpy as np

from ..gguf_file import GgufFile, Tensors
from .vocabulary import vocabulary
from .weights import HEADS, LAYERS, WIDTH, Weights, experts, head_norms, stacked, transformer_shape

SLIDING_WINDOW = 32
LORA_RANK = 8
EXPERTS = 6


def llama(layers: int = LAYERS, *, with_fim: bool = False) -> GgufFile:
    """With fewer layers it is the same model cut short, and so a draft that is often right."""
    weights, tokens = Weights("llama"), vocabulary(with_fim=with_fim)
    ends = weights.ends(tokens)
    blocks = [weights.attention() | weights.feed_forward() for _ in range(layers)]
    return GgufFile("llama", transformer_shape(layers), ends | stacked(blocks), tokens)


def lora() -> GgufFile:
    weights, base = Weights("lora"), llama().tensors
    tensors: Tensors = {}
    for name, tensor in base.items():
        if name.endswith(("attn_v.weight", "ffn_down.weight")):
            outputs, inputs = tensor.shape
            tensors[f"{name}.lora_a"] = weights.matrix(LORA_RANK, inputs)
            tensors[f"{name}.lora_b"] = weights.matrix(outputs, LORA_RANK, 0.5)
    metadata = {
        "general.type": "adapter",
        "adapter.type": "lora",
        "adapter.lora.alpha": float(LORA_RANK),
    }
    return GgufFile("llama", {}, tensors, metadata)


def eagle3() -> GgufFile:
    """Guesses from the last token's embedding, which is right for some of the target's tokens."""
    weights, target = Weights("eagle3"), llama()
    # Attention reads [embedding, features]. With queries equal to keys, a token attends to itself.
    embedding = np.eye(WIDTH, 2 * WIDTH)
    block = {
        "attn_norm.weight": np.ones(WIDTH),
        "attn_norm_2.weight": np.ones(WIDTH),
        "attn_q.weight": 2 * embedding,
        "attn_k.weight": 2 * embedding,
        "attn_v.weight": embedding,
        "attn_output.weight": np.eye(WIDTH),
    } | weights.feed_forward(0.1)
    tensors = {name: t for name, t in target.tensors.items() if not name.startswith("blk.")}
    tensors["fc.weight"] = weights.matrix(WIDTH, 3 * WIDTH, 0.1)
    shape = transformer_shape(1) | {
        "attention.head_count_kv": HEADS,
        "target_layers": [1, 2, 3],
        "target_hidden_size": WIDTH,
    }
    return GgufFile("eagle3", shape, tensors | stacked([block]), target.metadata)


def sliding_window() -> GgufFile:
    """Gemma 3, with windowed and global layers in turn."""
    weights, tokens = Weights("gemma3"), vocabulary()
    # Gemma multiplies its embeddings by the root of the width.
    ends = weights.ends(tokens, embedding_spread=WIDTH**-0.5)
    output_norms: Tensors = {
        "post_attention_norm.weight": np.full(WIDTH, 0.6),
        "post_ffw_norm.weight": np.full(WIDTH, 0.25),
    }
    blocks = [
        weights.attention() | head_norms() | weights.feed_forward() | output_norms
        for _ in range(LAYERS)
    ]
    shape = transformer_shape(LAYERS) | {
        "attention.sliding_window": SLIDING_WINDOW,
        "attention.sliding_window_pattern": 2,
    }
    return GgufFile("gemma3", shape, ends | stacked(blocks), tokens)


def mixture() -> GgufFile:
    """Qwen3's mixture of experts."""
    weights, tokens = Weights("qwen3moe"), vocabulary()
    ends = weights.ends(tokens)
    blocks = [
        weights.attention()
        | head_norms()
        | experts([weights.feed_forward() for _ in range(EXPERTS)], weights.matrix(EXPERTS, WIDTH))
        for _ in range(LAYERS)
    ]
    shape = transformer_shape(LAYERS) | {"expert_count": EXPERTS, "expert_used_count": 2}
    shape["expert_feed_forward_length"] = shape["feed_forward_length"]
    return GgufFile("qwen3moe", shape, ends | stacked(blocks), tokens)
