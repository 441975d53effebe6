"""MiniLM in ONNX Runtime, as a peer of the `embed` case: onnx_embed.py THREADS

Each line of input is a list of texts. The answer is the seconds taken, and the first embedding.
"""

import json
import sys
import time

import numpy as np
import onnxruntime
from numpy.typing import NDArray
from tokenizers import Tokenizer

from assets.hub import MINILM, MINILM_ONNX, fetch

BATCH = 32


class Embedder:
    def __init__(self, threads: int) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        self._session = onnxruntime.InferenceSession(fetch(*MINILM_ONNX), options)
        self._tokenizer = Tokenizer.from_str(
            json.dumps(MINILM.tokenizer() | {"padding": None, "truncation": None})
        ).compile()

    def embed(self, texts: list[str]) -> NDArray[np.float32]:
        """Texts of one length share a batch, so none is padded."""
        tokens = [it.ids for it in self._tokenizer.encode_batch(texts)]
        lengths = np.array([len(it) for it in tokens])
        means = np.empty((len(texts), self._session.get_outputs()[0].shape[-1]), np.float32)
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            for batch in np.split(alike, range(BATCH, len(alike), BATCH)):
                ids = np.array([tokens[index] for index in batch])
                masks = {"attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
                means[batch] = self._session.run(None, {"input_ids": ids, **masks})[0].mean(axis=1)
        return np.asarray(means / np.linalg.norm(means, axis=1, keepdims=True), np.float32)


def main() -> None:
    embedder = Embedder(int(sys.argv[1]))
    for line in sys.stdin:
        texts, start = json.loads(line), time.perf_counter()
        vectors = embedder.embed(texts)
        print(json.dumps([time.perf_counter() - start, vectors[0].tolist()]), flush=True)


if __name__ == "__main__":
    main()
