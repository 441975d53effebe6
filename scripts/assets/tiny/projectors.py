"""Tiny image and audio encoders that project into the embeddings of `tiny-llama`."""

import numpy as np

from ..gguf_file import GgufFile, Metadata, Tensors, prefixed
from .weights import WIDTH, Weights, stacked

ENCODER_WIDTH = 32
ENCODER_FFN_WIDTH = 64
IMAGE_SIZE = 32
PATCH_SIZE = 4
MEL_BINS = 80
AUDIO_POSITIONS = 1500
FRAMES_PER_TOKEN = 10
"""llama.cpp aborts unless this divides the positions."""


def vision() -> GgufFile:
    """Gemma 3's projector: an image is scaled to 32 by 32 pixels and becomes 16 embeddings."""
    weights = Weights("vision")
    patches = weights.matrix(ENCODER_WIDTH, 3 * PATCH_SIZE**2)
    tensors = {
        "v.patch_embd.weight": patches.reshape(ENCODER_WIDTH, 3, PATCH_SIZE, PATCH_SIZE),
        "v.position_embd.weight": weights.matrix((IMAGE_SIZE // PATCH_SIZE) ** 2, ENCODER_WIDTH),
        "mm.soft_emb_norm.weight": np.ones(ENCODER_WIDTH),
        "mm.input_projection.weight": weights.matrix(WIDTH, ENCODER_WIDTH).T,
    }
    shape = {
        "image_size": IMAGE_SIZE,
        "patch_size": PATCH_SIZE,
        "projector.scale_factor": 2,
        "image_mean": [0.5] * 3,
        "image_std": [0.5] * 3,
    }
    return _projector("vision", "gemma3", shape, tensors | _encoder(weights, "v"))


def any_size_vision() -> GgufFile:
    """Pixtral's projector: an image keeps its size, and each patch becomes an embedding."""
    weights = Weights("any-size")
    patches = weights.matrix(ENCODER_WIDTH, 3 * PATCH_SIZE**2)
    tensors = {
        "v.patch_embd.weight": patches.reshape(ENCODER_WIDTH, 3, PATCH_SIZE, PATCH_SIZE),
        "v.token_embd.img_break": weights.normal(WIDTH),
        "mm.1.weight": weights.matrix(WIDTH, ENCODER_WIDTH),
        "mm.2.weight": weights.matrix(WIDTH, WIDTH),
    }
    shape = {
        "image_size": IMAGE_SIZE,
        "patch_size": PATCH_SIZE,
        "image_mean": [0.5] * 3,
        "image_std": [0.5] * 3,
    }
    return _projector("vision", "pixtral", shape, tensors | _encoder(weights, "v"))


def audio() -> GgufFile:
    """Ultravox's projector on a Whisper encoder: each 30 s at 16 kHz become 150 embeddings."""
    weights = Weights("audio")
    tensors = {
        # Strong positions keep the silence that pads a clip from becoming one embedding repeated.
        "a.position_embd.weight": weights.normal(AUDIO_POSITIONS, ENCODER_WIDTH, spread=3.0),
        "mm.a.norm_pre.weight": np.ones(FRAMES_PER_TOKEN * ENCODER_WIDTH),
        "mm.a.mlp.1.weight": weights.matrix(2 * WIDTH, FRAMES_PER_TOKEN * ENCODER_WIDTH),
        "mm.a.norm_mid.weight": np.ones(WIDTH),
        "mm.a.mlp.2.weight": weights.matrix(WIDTH, WIDTH),
    }
    for index, channels in ((1, MEL_BINS), (2, ENCODER_WIDTH)):
        kernel = weights.matrix(ENCODER_WIDTH, 3 * channels, gain=2.0)
        tensors[f"a.conv1d.{index}.weight"] = kernel.reshape(ENCODER_WIDTH, channels, 3)
        tensors[f"a.conv1d.{index}.bias"] = np.zeros((ENCODER_WIDTH, 1))
    shape = {"num_mel_bins": MEL_BINS, "projector.stack_factor": FRAMES_PER_TOKEN}
    return _projector("audio", "ultravox", shape, tensors | _encoder(weights, "a"))


def _encoder(weights: Weights, prefix: str) -> Tensors:
    block: Tensors = {
        "ffn_up.weight": weights.matrix(ENCODER_FFN_WIDTH, ENCODER_WIDTH),
        "ffn_down.weight": weights.matrix(ENCODER_WIDTH, ENCODER_FFN_WIDTH, 0.3),
    }
    for name in ("attn_q", "attn_k", "attn_v", "attn_out"):
        block[f"{name}.weight"] = weights.matrix(ENCODER_WIDTH, ENCODER_WIDTH, 0.5)
    for name in ("ln1", "ln2"):
        block[f"{name}.weight"] = np.ones(ENCODER_WIDTH)
    for name in ("ln1", "ln2", "attn_q", "attn_v"):
        block[f"{name}.bias"] = np.zeros(ENCODER_WIDTH)
    return stacked([block], f"{prefix}.blk")


def _projector(modality: str, kind: str, shape: Metadata, tensors: Tensors) -> GgufFile:
    encoder = {
        "block_count": 1,
        "embedding_length": ENCODER_WIDTH,
        "feed_forward_length": ENCODER_FFN_WIDTH,
        "projection_dim": WIDTH,
        "attention.head_count": 1,
        "attention.layer_norm_epsilon": 1e-6,
    }
    hyperparameters = {"projector_type": kind, f"has_{modality}_encoder": True, "use_gelu": True}
    hyperparameters |= prefixed(modality, encoder | shape)
    return GgufFile("clip", hyperparameters, tensors, {"general.type": "mmproj"})
