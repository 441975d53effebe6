"""Tiny models with seeded random weights, for architectures that have no small trained model.

Their greedy text is gibberish that depends on the whole context, so a fault in a cache shows as
different text.
"""

from collections.abc import Callable

from ..gguf_file import GgufFile
from . import encoders, projectors, recurrent, transformers
from .weights import LAYERS

TINY_MODELS: dict[str, Callable[[], GgufFile]] = {
    "tiny-llama": transformers.llama,
    "tiny-llama-draft": lambda: transformers.llama(LAYERS - 1),
    "tiny-fim": lambda: transformers.llama(with_fim=True),
    "tiny-lora": transformers.lora,
    "tiny-eagle3": transformers.eagle3,
    "tiny-swa": transformers.sliding_window,
    "tiny-mixture": transformers.mixture,
    "tiny-hybrid": recurrent.hybrid,
    "tiny-mtp": lambda: recurrent.hybrid(with_mtp=True),
    "tiny-mamba": recurrent.mamba,
    "tiny-eurobert": encoders.eurobert,
    "tiny-projected": encoders.projected,
    "tiny-reranker": encoders.reranker,
    "tiny-vision-mmproj": projectors.vision,
    "tiny-any-size-mmproj": projectors.any_size_vision,
    "tiny-audio-mmproj": projectors.audio,
}
