"""The models of the voice demo: Whisper in whisper.cpp's format, and Piper's voices."""

import json
import shutil
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np
from gguf import GGMLQuantizationType as Type
from gguf import quantize

from . import hub
from .convert import in_blocks, renamed, tokens_of
from .gguf_file import Tensor
from .tiny.vocabulary import byte_spellings

WHISPER_MAGIC = 0x67676D6C
WHISPER_Q8_0 = 2007
"""The version of ggml's quantization, times 1000, and the file type."""
WHISPER_PREPROCESSOR_SHA256 = "9b5cd03a36fbb8a627c64d98a5b5b126ead95a77720723944487311f0110b666"
WHISPER_MODULES = {
    "encoder.conv1": "encoder.conv1",
    "encoder.conv2": "encoder.conv2",
    "encoder.layer_norm": "encoder.ln_post",
    "decoder.embed_tokens": "decoder.token_embedding",
    "decoder.layer_norm": "decoder.ln",
}
PROJECTIONS = {"q_proj": "query", "k_proj": "key", "v_proj": "value", "out_proj": "out"}
WHISPER_BLOCK_MODULES = {
    **{f"self_attn.{theirs}": f"attn.{ours}" for theirs, ours in PROJECTIONS.items()},
    **{f"encoder_attn.{theirs}": f"cross_attn.{ours}" for theirs, ours in PROJECTIONS.items()},
    "self_attn_layer_norm": "attn_ln",
    "encoder_attn_layer_norm": "cross_attn_ln",
    "final_layer_norm": "mlp_ln",
    "fc1": "mlp.0",
    "fc2": "mlp.2",
}
# The checksums of each voice's model and of its settings.
VOICES = {
    "ljspeech": (
        "6f52a751e2349abe7a76735eb09dc1875298c77ea2342ffd2fef79ff81b87f22",
        "141d612cc0a95ed7efc1ca936b845c2364967f2e9217c5dbfcf69fc4d6c65860",
    ),
    "john": (
        "789c6c875726e627ddee93d51d8727859abe9c091c3d141591f4b83c2072e988",
        "af60f177b6b550f3d7a302720c0fb89e7f94a82b5dca464775ef63b1c69ba09a",
    ),
}


def write_models(folder: Path) -> None:
    folder.mkdir()
    with (folder / "whisper-tiny.bin").open("wb") as file:
        _write_whisper(hub.WHISPER, file)
    for voice, checksums in VOICES.items():
        for suffix, sha256 in zip((".onnx", ".onnx.json"), checksums, strict=True):
            name = f"en/en_US/{voice}/medium/en_US-{voice}-medium{suffix}"
            shutil.copyfile(
                hub.fetch("rhasspy/piper-voices", name, sha256), folder / (voice + suffix)
            )


def _write_whisper(model: hub.HubModel, file: BinaryIO) -> None:
    config, weights = model.config(), model.weights()
    sizes = ["vocab_size"]
    for side, positions in (("encoder", "source"), ("decoder", "target")):
        sizes += [f"max_{positions}_positions", "d_model", f"{side}_attention_heads"]
        sizes += [f"{side}_layers"]
    values = [config[key] for key in [*sizes, "num_mel_bins"]]
    _write_integers(file, WHISPER_MAGIC, *values, WHISPER_Q8_0)

    settings = hub.fetch(model.repository, "preprocessor_config.json", WHISPER_PREPROCESSOR_SHA256)
    filters = np.array(json.loads(settings.read_bytes())["mel_filters"], dtype="<f4")
    _write_integers(file, *filters.shape)
    file.write(filters.tobytes())

    # whisper.cpp knows the special tokens, which start at the end token, by their numbers.
    tokens = tokens_of(model.tokenizer())[: config["eos_token_id"]]
    byte_of = {letter: byte for byte, letter in enumerate(byte_spellings())}
    _write_integers(file, len(tokens))
    for token in tokens:
        _write_integers(file, len(token))
        file.write(bytes(byte_of[letter] for letter in token))

    for side in ("encoder", "decoder"):
        table = weights[f"model.{side}.embed_positions.weight"]
        _write_tensor(file, f"{side}.positional_embedding", table, Type.F32)
    modules = dict(WHISPER_MODULES)
    for side in ("encoder", "decoder"):
        count = config[f"{side}_layers"]
        modules |= in_blocks(f"{side}.layers", WHISPER_BLOCK_MODULES, count, f"{side}.blocks")
    for name, tensor in renamed(weights, "model.", modules).items():
        kind = {1: Type.F32, 2: Type.Q8_0, 3: Type.F16}[tensor.ndim]
        is_column = ".conv" in name and name.endswith(".bias")
        _write_tensor(file, name, tensor[:, None] if is_column else tensor, kind)


def _write_tensor(file: BinaryIO, name: str, tensor: Tensor, kind: Type) -> None:
    _write_integers(file, tensor.ndim, len(name), kind, *reversed(tensor.shape))
    file.write(name.encode() + quantize(tensor, kind).tobytes())


def _write_integers(file: BinaryIO, *values: int) -> None:
    file.write(struct.pack(f"<{len(values)}i", *values))
