"""Writes a GGUF file from plain dictionaries."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gguf
import numpy as np
from numpy.typing import NDArray

Tensor = NDArray[np.floating[Any]]
Tensors = dict[str, Tensor]
Metadata = dict[str, Any]

BLOCK_SIZE = 32
EXACT_MATRICES = ("ffn_gate_inp.weight", "position_embd.weight", "token_types.weight")


@dataclass
class GgufFile:
    """Tensors have NumPy's order of axes, `[outputs, inputs]`, the reverse of ggml's."""

    architecture: str
    hyperparameters: Metadata
    """Keys under the architecture's prefix."""
    tensors: Tensors
    metadata: Metadata = field(default_factory=dict)
    matrix_type: gguf.GGMLQuantizationType = gguf.GGMLQuantizationType.F32

    def write(self, path: Path) -> None:
        writer = gguf.GGUFWriter(path, self.architecture)
        prefix = "ALL" if self.matrix_type == gguf.GGMLQuantizationType.F32 else "MOSTLY"
        writer.add_file_type(gguf.LlamaFileType[f"{prefix}_{self.matrix_type.name}"])
        for key, value in (
            prefixed(self.architecture, self.hyperparameters) | self.metadata
        ).items():
            # llama.cpp wants single integers unsigned, and those in arrays signed.
            kind = gguf.GGUFValueType
            writer.add_key_value(
                key, value, kind.UINT32 if type(value) is int else kind.get_type(value)
            )
        for name, tensor in self.tensors.items():
            values = np.ascontiguousarray(tensor, dtype=np.float32)
            stays_exact = name.endswith(EXACT_MATRICES)
            if values.ndim > 1 and values.shape[-1] % BLOCK_SIZE == 0 and not stays_exact:
                packed = gguf.quantize(values, self.matrix_type)
                writer.add_tensor(name, packed, raw_dtype=self.matrix_type)
            else:
                writer.add_tensor(name, values)
        writer.write_header_to_file()
        writer.write_kv_data_to_file()
        writer.write_tensors_to_file()
        writer.close()


def prefixed(prefix: str, entries: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{key}": value for key, value in entries.items()}
