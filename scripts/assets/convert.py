"""Converts checkpoints to GGUF. llama.cpp's converter would need PyTorch."""

from typing import Any

from gguf import GGMLQuantizationType, PoolingType, TokenType

from .gguf_file import GgufFile, Metadata, Tensors, prefixed
from .hub import HubModel

GPT2_MODULES = {"wte": "token_embd", "wpe": "position_embd", "ln_f": "output_norm"}
GPT2_BLOCK_MODULES = {
    "ln_1": "attn_norm",
    "attn.c_attn": "attn_qkv",
    "attn.c_proj": "attn_output",
    "ln_2": "ffn_norm",
    "mlp.c_fc": "ffn_up",
    "mlp.c_proj": "ffn_down",
}
LLAMA_MODULES = {"embed_tokens": "token_embd", "norm": "output_norm", "lm_head": "output"}
LLAMA_BLOCK_MODULES = {
    "input_layernorm": "attn_norm",
    "self_attn.q_proj": "attn_q",
    "self_attn.k_proj": "attn_k",
    "self_attn.v_proj": "attn_v",
    "self_attn.o_proj": "attn_output",
    "post_attention_layernorm": "ffn_norm",
    "mlp.gate_proj": "ffn_gate",
    "mlp.up_proj": "ffn_up",
    "mlp.down_proj": "ffn_down",
}
BERT_MODULES = {
    "embeddings.word_embeddings": "token_embd",
    "embeddings.position_embeddings": "position_embd",
    "embeddings.token_type_embeddings": "token_types",
    "embeddings.LayerNorm": "token_embd_norm",
}
BERT_BLOCK_MODULES = {
    "attention.self.query": "attn_q",
    "attention.self.key": "attn_k",
    "attention.self.value": "attn_v",
    "attention.output.dense": "attn_output",
    "attention.output.LayerNorm": "attn_output_norm",
    "intermediate.dense": "ffn_up",
    "output.dense": "ffn_down",
    "output.LayerNorm": "layer_output_norm",
}
BERT_CLASSIFIER_MODULES = {"pooler.dense": "cls", "classifier": "cls.output"}


def gpt2(model: HubModel) -> GgufFile:
    config = model.config()
    modules = GPT2_MODULES | in_blocks("h", GPT2_BLOCK_MODULES, config["n_layer"])
    tensors = renamed(model.weights(), "transformer.", modules)
    hyperparameters = {
        "block_count": config["n_layer"],
        "context_length": config["n_positions"],
        "embedding_length": config["n_embd"],
        "feed_forward_length": 4 * config["n_embd"],
        "attention.head_count": config["n_head"],
        "attention.layer_norm_epsilon": config["layer_norm_epsilon"],
    }
    vocabulary = byte_pairs(model, "gpt-2")
    # GPT-2 stores the matrices of its blocks as [inputs, outputs].
    tensors = {name: t.T if name.startswith("blk.") else t for name, t in tensors.items()}
    return GgufFile("gpt2", hyperparameters, tensors, _metadata(model, vocabulary))


def smollm2(model: HubModel, kind: GGMLQuantizationType = GGMLQuantizationType.Q8_0) -> GgufFile:
    return llama(model, model.config(), model.weights(), kind)


def llama(model: HubModel, config: Any, weights: Tensors, kind: GGMLQuantizationType) -> GgufFile:
    """A decoder of Llama's shape with SmolLM's tokenizer."""
    layers, heads = config["num_hidden_layers"], config["num_attention_heads"]
    modules = LLAMA_MODULES | in_blocks("layers", LLAMA_BLOCK_MODULES, layers)
    tensors = renamed(weights, "model.", modules)
    width = config["hidden_size"]
    for name, tensor in tensors.items():
        # The checkpoint rotates the two halves of a head, and llama.cpp its neighbouring pairs.
        if name.endswith(("attn_q.weight", "attn_k.weight")):
            halves = tensor.reshape(-1, 2, width // heads // 2, width)
            tensors[name] = halves.swapaxes(1, 2).reshape(tensor.shape)
    hyperparameters = {
        "block_count": layers,
        "context_length": config["max_position_embeddings"],
        "embedding_length": width,
        "feed_forward_length": config["intermediate_size"],
        "attention.head_count": heads,
        "attention.head_count_kv": config["num_key_value_heads"],
        "attention.layer_norm_rms_epsilon": config["rms_norm_eps"],
        "rope.freq_base": float(config["rope_theta"]),
    }
    metadata = _metadata(model, byte_pairs(model, "smollm"))
    metadata["tokenizer.chat_template"] = model.chat_template()
    return GgufFile("llama", hyperparameters, tensors, metadata, kind)


def byte_pairs(model: HubModel, splitter: str) -> Metadata:
    config, tokenizer = model.config(), model.tokenizer()
    merges = tokenizer["model"]["merges"]
    return {
        "model": "gpt2",
        "pre": splitter,
        "tokens": tokens_of(tokenizer),
        "token_type": _token_types(tokenizer),
        "merges": [merge if isinstance(merge, str) else " ".join(merge) for merge in merges],
        **{key: config[key] for key in ("bos_token_id", "eos_token_id") if key in config},
        "add_bos_token": False,
    }


def bert(model: HubModel) -> GgufFile:
    config = model.config()
    is_reranker = config["architectures"] == ["BertForSequenceClassification"]
    layers = config["num_hidden_layers"]
    modules = BERT_MODULES | in_blocks("encoder.layer", BERT_BLOCK_MODULES, layers)
    if is_reranker:
        modules |= BERT_CLASSIFIER_MODULES
    hyperparameters = {
        "block_count": layers,
        "context_length": config["max_position_embeddings"],
        "embedding_length": config["hidden_size"],
        "feed_forward_length": config["intermediate_size"],
        "attention.head_count": config["num_attention_heads"],
        "attention.layer_norm_epsilon": config["layer_norm_eps"],
        "attention.causal": False,
        "pooling_type": int(PoolingType.RANK if is_reranker else PoolingType.MEAN),
    }
    tensors = renamed(model.weights(), "bert.", modules)
    vocabulary = _word_pieces(model.tokenizer()) | {"token_type_count": config["type_vocab_size"]}
    return GgufFile("bert", hyperparameters, tensors, _metadata(model, vocabulary))


def _word_pieces(tokenizer: Any) -> Metadata:
    def respelt(token: str, kind: int) -> str:
        # llama.cpp marks the start of a word where WordPiece marks its continuation.
        if kind == TokenType.CONTROL:
            return token
        return token[2:] if token.startswith("##") else f"\N{LOWER ONE EIGHTH BLOCK}{token}"

    ids, types = tokenizer["model"]["vocab"], _token_types(tokenizer)
    return {
        "model": "bert",
        "tokens": list(map(respelt, tokens_of(tokenizer), types)),
        "token_type": types,
        "bos_token_id": ids["[CLS]"],
        "eos_token_id": ids["[SEP]"],
        "seperator_token_id": ids["[SEP]"],  # Spelt as llama.cpp spells it.
        "unknown_token_id": ids["[UNK]"],
        "padding_token_id": ids["[PAD]"],
        "mask_token_id": ids["[MASK]"],
    }


def tokens_of(tokenizer: Any) -> list[str]:
    added = {token["content"]: token["id"] for token in tokenizer["added_tokens"]}
    ids = tokenizer["model"]["vocab"] | added
    return sorted(ids, key=ids.get)


def _token_types(tokenizer: Any) -> list[int]:
    special = {token["content"] for token in tokenizer["added_tokens"]}
    return [
        int(TokenType.CONTROL if t in special else TokenType.NORMAL) for t in tokens_of(tokenizer)
    ]


def _metadata(model: HubModel, vocabulary: Metadata) -> Metadata:
    name = model.repository.partition("/")[2]
    return {"general.name": name} | prefixed("tokenizer.ggml", vocabulary)


def in_blocks(prefix: str, modules: dict[str, str], count: int, to: str = "blk") -> dict[str, str]:
    return {
        f"{prefix}.{block}.{theirs}": f"{to}.{block}.{ours}"
        for block in range(count)
        for theirs, ours in modules.items()
    }


def renamed(weights: Tensors, prefix: str, modules: dict[str, str]) -> Tensors:
    """The weights and biases of `modules` under llama.cpp's names; buffers are left out."""
    tensors = {}
    for name, tensor in weights.items():
        module, _, kind = name.removeprefix(prefix).rpartition(".")
        if module in modules:
            tensors[f"{modules[module]}.{kind}"] = tensor
    return tensors
