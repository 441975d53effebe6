"""Tiny models whose state cannot be cut back to an earlier token."""

import numpy as np

from ..gguf_file import GgufFile, Metadata, Tensors
from .vocabulary import vocabulary
from .weights import (
    HEAD_SIZE,
    HEADS,
    KV_HEADS,
    KV_WIDTH,
    LAYERS,
    WIDTH,
    Weights,
    head_norms,
    stacked,
    transformer_shape,
)

CONVOLUTION = 4
MAMBA_INNER = 2 * WIDTH
MAMBA_STATE = 16
MAMBA_STEP_RANK = 8


def hybrid(*, with_mtp: bool = False) -> GgufFile:
    """Qwen3.5, with gated delta-net and attention layers in turn. MTP adds to the same trunk."""
    weights, tokens = Weights("qwen35"), vocabulary()
    ends = weights.ends(tokens)
    blocks = [
        (_gated_attention(weights, 1.6) if layer % 2 else _delta_net(weights))
        | weights.feed_forward(norm="post_attention_norm")
        for layer in range(LAYERS)
    ]
    if with_mtp:
        blocks.append(_mtp_head(weights))
    shape = transformer_shape(len(blocks)) | {
        "nextn_predict_layers": len(blocks) - LAYERS,
        "full_attention_interval": 2,
        "rope.dimension_sections": [6, 5, 5, 0],
        "ssm.conv_kernel": CONVOLUTION,
        "ssm.inner_size": WIDTH,
        "ssm.state_size": HEAD_SIZE,
        "ssm.time_step_rank": HEADS,
        "ssm.group_count": KV_HEADS,
    }
    return GgufFile("qwen35", shape, ends | stacked(blocks), tokens)


def mamba() -> GgufFile:
    weights, tokens = Weights("mamba"), vocabulary()
    ends = weights.ends(tokens)
    blocks = [_selective_scan(weights) for _ in range(LAYERS)]
    shape: Metadata = {
        "block_count": LAYERS,
        "context_length": 32768,
        "embedding_length": WIDTH,
        "feed_forward_length": 0,
        "attention.head_count": 0,
        "attention.layer_norm_rms_epsilon": 1e-6,
        "ssm.conv_kernel": CONVOLUTION,
        "ssm.inner_size": MAMBA_INNER,
        "ssm.state_size": MAMBA_STATE,
        "ssm.time_step_rank": MAMBA_STEP_RANK,
        "ssm.dt_b_c_rms": True,
    }
    return GgufFile("mamba", shape, ends | stacked(blocks), tokens)


def _gated_attention(weights: Weights, gain: float) -> Tensors:
    queries_and_gates = weights.matrix(2 * WIDTH, WIDTH)
    return weights.attention(gain) | head_norms() | {"attn_q.weight": queries_and_gates}


def _delta_net(weights: Weights) -> Tensors:
    channels = 2 * KV_WIDTH + WIDTH
    return {
        "attn_norm.weight": np.ones(WIDTH),
        "attn_qkv.weight": weights.matrix(channels, WIDTH),
        "attn_gate.weight": weights.matrix(WIDTH, WIDTH),
        "ssm_conv1d.weight": weights.matrix(channels, CONVOLUTION),
        "ssm_dt.bias": np.zeros(HEADS),
        # The heads forget over some ten to some thousand tokens.
        "ssm_a": -np.geomspace(0.001, 0.1, HEADS),
        "ssm_alpha.weight": weights.matrix(HEADS, WIDTH),
        "ssm_beta.weight": weights.matrix(HEADS, WIDTH),
        "ssm_norm.weight": np.ones(HEAD_SIZE),
        "ssm_out.weight": weights.matrix(WIDTH, WIDTH, 0.8),
    }


def _mtp_head(weights: Weights) -> Tensors:
    """Guesses mostly from the last token's embedding, which is right for some tokens."""
    projection = np.hstack([np.eye(WIDTH), weights.matrix(WIDTH, WIDTH, 0.1)])
    return (
        _gated_attention(weights, 0.2)
        | weights.feed_forward(0.1, norm="post_attention_norm")
        | {
            "nextn.eh_proj.weight": projection,
            "nextn.enorm.weight": np.ones(WIDTH),
            "nextn.hnorm.weight": np.ones(WIDTH),
        }
    )


def _selective_scan(weights: Weights) -> Tensors:
    return {
        "attn_norm.weight": np.ones(WIDTH),
        "ssm_in.weight": weights.matrix(2 * MAMBA_INNER, WIDTH),
        "ssm_conv1d.weight": weights.matrix(MAMBA_INNER, CONVOLUTION),
        "ssm_conv1d.bias": np.zeros(MAMBA_INNER),
        "ssm_x.weight": weights.matrix(MAMBA_STEP_RANK + 2 * MAMBA_STATE, MAMBA_INNER),
        "ssm_dt.weight": weights.matrix(MAMBA_INNER, MAMBA_STEP_RANK),
        "ssm_dt.bias": np.full(MAMBA_INNER, -3.0),
        "ssm_a": np.tile(-np.geomspace(0.03, 1.0, MAMBA_STATE), (MAMBA_INNER, 1)),
        "ssm_d": np.full(MAMBA_INNER, 0.5),
        "ssm_out.weight": weights.matrix(WIDTH, MAMBA_INNER, 0.5),
    }
