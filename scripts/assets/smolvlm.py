"""Converts SmolVLM to two GGUF files: its language model, and its projector."""

from gguf import GGMLQuantizationType

from .convert import in_blocks, llama, renamed, tokens_of
from .gguf_file import GgufFile, prefixed
from .hub import SMOLVLM

ENCODER_MODULES = {
    "vision_model.embeddings.patch_embedding": "v.patch_embd",
    "vision_model.embeddings.position_embedding": "v.position_embd",
    "vision_model.post_layernorm": "v.post_ln",
    "connector.modality_projection.proj": "mm.model.fc",
}
ENCODER_BLOCK_MODULES = {
    "layer_norm1": "ln1",
    "self_attn.q_proj": "attn_q",
    "self_attn.k_proj": "attn_k",
    "self_attn.v_proj": "attn_v",
    "self_attn.out_proj": "attn_out",
    "layer_norm2": "ln2",
    "mlp.fc1": "ffn_up",
    "mlp.fc2": "ffn_down",
}
# The checkpoint leaves these at the defaults of its code, or keeps them in other files.
ENCODER_LAYERS = 12
LONGEST_EDGE = 2048


def language_model() -> GgufFile:
    weights = {name.replace("text_model.", ""): t for name, t in SMOLVLM.weights().items()}
    config = SMOLVLM.config()["text_config"]
    file = llama(SMOLVLM, config, weights, GGMLQuantizationType.Q8_0)
    tokens = tokens_of(SMOLVLM.tokenizer())
    ends = {"bos_token_id": "<|im_start|>", "eos_token_id": "<end_of_utterance>"}
    file.metadata |= prefixed("tokenizer.ggml", {key: tokens.index(t) for key, t in ends.items()})
    return file


def projector(longest_edge: int = LONGEST_EDGE) -> GgufFile:
    """Every image is scaled to `longest_edge` pixels, and cut into tiles of 512."""
    config = SMOLVLM.config()
    vision = config["vision_config"]
    blocks = in_blocks(
        "vision_model.encoder.layers", ENCODER_BLOCK_MODULES, ENCODER_LAYERS, "v.blk"
    )
    tensors = renamed(SMOLVLM.weights(), "model.", ENCODER_MODULES | blocks)
    encoder = {
        "block_count": ENCODER_LAYERS,
        "embedding_length": vision["hidden_size"],
        "feed_forward_length": len(tensors["v.blk.0.ffn_up.weight"]),
        "projection_dim": config["text_config"]["hidden_size"],
        "attention.head_count": vision["num_attention_heads"],
        "attention.layer_norm_epsilon": 1e-6,
        "image_size": vision["image_size"],
        "patch_size": vision["patch_size"],
        "preproc_image_size": longest_edge,
        "projector.scale_factor": config["scale_factor"],
        "image_mean": [0.5] * 3,
        "image_std": [0.5] * 3,
    }
    shape = {"projector_type": "idefics3", "has_vision_encoder": True, "use_gelu": True}
    shape |= prefixed("vision", encoder)
    return GgufFile("clip", shape, tensors, {"general.type": "mmproj"}, GGMLQuantizationType.F16)
