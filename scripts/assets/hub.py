"""Models on the Hugging Face hub, pinned by checksum."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ml_dtypes  # noqa: F401  (teaches NumPy bfloat16)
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
    template_sha256: str = ""

    def config(self) -> Any:
        return json.loads(fetch(self.repository, "config.json", self.config_sha256).read_bytes())

    def tokenizer(self) -> Any:
        path = fetch(self.repository, "tokenizer.json", self.tokenizer_sha256)
        return json.loads(path.read_bytes())

    def chat_template(self) -> Any:
        path = fetch(self.repository, "tokenizer_config.json", self.template_sha256)
        return json.loads(path.read_bytes())["chat_template"]

    def weights(self) -> Tensors:
        return load_file(fetch(self.repository, "model.safetensors", self.weights_sha256))


def fetch(repository: str, name: str, sha256: str) -> Path:
    path = Path(hf_hub_download(repository, name))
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
MINILM_ONNX = (
    "Xenova/all-MiniLM-L6-v2",
    "onnx/model.onnx",
    "759c3cd2b7fe7e93933ad23c4c9181b7396442a2ed746ec7c1d46192c469c46e",
)
MS_MARCO = HubModel(
    "cross-encoder/ms-marco-MiniLM-L6-v2",
    config_sha256="380e02c93f431831be65d99a4e7e5f67c133985bf2e77d9d4eba46847190bacc",
    tokenizer_sha256="d241a60d5e8f04cc1b2b3e9ef7a4921b27bf526d9f6050ab90f9267a1f9e5c66",
    weights_sha256="821d1aa69520101d6e0737f78a042ae25b19e5cb9160701909d10434f4aeb0ae",
)
SMOLLM2 = HubModel(
    "HuggingFaceTB/SmolLM2-360M-Instruct",
    config_sha256="224f72354f10d617a359cc82ad15a3c96e866b9b2ffadb81997eeea9e88e22ee",
    tokenizer_sha256="9ca9acddb6525a194ec8ac7a87f24fbba7232a9a15ffa1af0c1224fcd888e47c",
    weights_sha256="e6bffe7435d7ddc10fd3b9a9efd429dafbacb1cb17015fb5562664e7532bf86e",
    template_sha256="4ec77d44f62efeb38d7e044a1db318f6a939438425312dfa333b8382dbad98df",
)
SMOLLM2_LARGE = HubModel(
    "HuggingFaceTB/SmolLM2-1.7B-Instruct",
    config_sha256="994f50b16abb4ae00880baefe03c10260b5bd608d2bf586f7056ca05a534feea",
    tokenizer_sha256=SMOLLM2.tokenizer_sha256,
    weights_sha256="f55217be716b6a997b97b9d8d7eb6fad02e00858f5010ec24f64603c3a98a0e8",
    template_sha256=SMOLLM2.template_sha256,
)
SMOLLM2_CARD_SHA256 = "b00c0570dbc43674a0028d088fc72f40d83eea90f47cd987706ca2f95ed114c0"
SMOLVLM = HubModel(
    "HuggingFaceTB/SmolVLM-256M-Instruct",
    config_sha256="b70fb4bfde88df9eeebc9d8ff523733b8bf70d6c9b06c610325960e06ae9db52",
    tokenizer_sha256="5ece781dc8d2b2f3e2f289ca0ae50b17cfc27dd27bfe7971bb8241e0b964331a",
    weights_sha256="74dea5904032e5ae99a2e0eef5179e6ac0f1dedc3ab0c7c2a5d4d387c843203e",
    template_sha256="8a68fb58021bc3df79d70f3d5fa79d2e709083872be1f6965cc9bcd12f3ba66a",
)
WHISPER = HubModel(
    "openai/whisper-tiny",
    config_sha256="ffdccec4f3211f4c63310f2b7098f309fe70f3952cedc5e4d11e43f5b2379b98",
    tokenizer_sha256="27fc476bfe7f17299480be2273fc0608e4d5a99aba2ab5dec5374b4482d1a566",
    weights_sha256="7ebd0e69e78190ffe1438491fa05cc1f5c1aa3a4c4db3bc1723adbb551ea2395",
)
