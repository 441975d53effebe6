"""Models on the Hugging Face hub, pinned by checksum."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file

from .cache import check_sha256
from .gguf_file import Tensors


@dataclass(frozen=True)
class HubModel:
    repository: str
    config_sha256: str
    tokenizer_sha256: str
    weights_sha256: str

    def config(self) -> Any:
        return json.loads(self._fetch("config.json", self.config_sha256).read_bytes())

    def tokenizer(self) -> Any:
        return json.loads(self._fetch("tokenizer.json", self.tokenizer_sha256).read_bytes())

    def weights(self) -> Tensors:
        return load_file(self._fetch("model.safetensors", self.weights_sha256))

    def _fetch(self, name: str, sha256: str) -> Path:
        path = Path(hf_hub_download(self.repository, name))
        check_sha256(path, sha256)
        return path


GPT2 = HubModel(
    "openai-community/gpt2",
    config_sha256="0daed7749b4f02b8f76240d5444551d7b08712dab4d0adb8239c56ba823bb7b4",
    tokenizer_sha256="8414cab924d8b9b33013f0d221c5862f365ee9be39c5c2bfae8a5a9e970478a6",
    weights_sha256="248dfc3911869ec493c76e65bf2fcf7f615828b0254c12b473182f0f81d3a707",
)
DISTILGPT2 = HubModel(
    "distilbert/distilgpt2",
    config_sha256="4ec5947c1d59fee6212cdf3b0ec1a53eac02092554c5ff0a733488cbd2c64f3a",
    tokenizer_sha256=GPT2.tokenizer_sha256,
    weights_sha256="e1ff18884359fe8beb795a5f414feb85a6ce3d929ad019c0d958c039d2b94a1b",
)
MINILM = HubModel(
    "sentence-transformers/all-MiniLM-L6-v2",
    config_sha256="953f9c0d463486b10a6871cc2fd59f223b2c70184f49815e7efbcab5d8908b41",
    tokenizer_sha256="be50c3628f2bf5bb5e3a7f17b1f74611b2561a3a27eeab05e5aa30f411572037",
    weights_sha256="53aa51172d142c89d9012cce15ae4d6cc0ca6895895114379cacb4fab128d9db",
)
MS_MARCO = HubModel(
    "cross-encoder/ms-marco-MiniLM-L6-v2",
    config_sha256="380e02c93f431831be65d99a4e7e5f67c133985bf2e77d9d4eba46847190bacc",
    tokenizer_sha256="d241a60d5e8f04cc1b2b3e9ef7a4921b27bf526d9f6050ab90f9267a1f9e5c66",
    weights_sha256="821d1aa69520101d6e0737f78a042ae25b19e5cb9160701909d10434f4aeb0ae",
)
