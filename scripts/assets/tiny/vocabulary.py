"""The tiny models' vocabulary: token `n` is byte `n`, so a text has as many tokens as bytes."""

import string

from gguf import TokenType

from ..gguf_file import Metadata, prefixed

CHATML = (
    "{% for message in messages %}"
    "{{ '<|im_start|>' + message.role + '\\n' + message.content + '<|im_end|>\\n' }}"
    "{% endfor %}"
    "{% if add_generation_prompt %}{{ '<|im_start|>assistant\\n' }}{% endif %}"
)
CHAT_TOKENS = ["<|endoftext|>", "<|im_start|>", "<|im_end|>"]
FIM_TOKENS = {"pre": "<|fim_prefix|>", "suf": "<|fim_suffix|>", "mid": "<|fim_middle|>"}

SPOKEN_BYTES = list((string.ascii_lowercase + " .").encode())
"""What the models say unless a grammar or a bias forces them: nothing that could be markup."""


def vocabulary(*, with_fim: bool = False) -> Metadata:
    byte_tokens = byte_spellings()
    # llama.cpp insists on a merge. This one joins two bytes that UTF-8 never holds.
    merge = byte_tokens[0xFE:]
    ordinary = [*byte_tokens, "".join(merge)]
    control = CHAT_TOKENS + (list(FIM_TOKENS.values()) if with_fim else [])
    tokens = ordinary + control
    entries = {
        "model": "gpt2",
        "pre": "gpt-2",
        "tokens": tokens,
        "token_type": [
            int(TokenType.CONTROL if t in control else TokenType.NORMAL) for t in tokens
        ],
        "merges": [" ".join(merge)],
        "bos_token_id": tokens.index("<|endoftext|>"),
        "eos_token_id": tokens.index("<|im_end|>"),
        "add_bos_token": False,
    }
    if with_fim:
        entries |= {f"fim_{part}_token_id": tokens.index(t) for part, t in FIM_TOKENS.items()}
    return prefixed("tokenizer.ggml", entries) | {"tokenizer.chat_template": CHATML}


def byte_spellings() -> list[str]:
    """Byte-level BPE spells a visible Latin-1 byte as itself, and the others from U+0100 up."""
    hidden = [byte for byte in range(256) if not chr(byte).isprintable() or byte == ord(" ")]
    return [chr(256 + hidden.index(byte) if byte in hidden else byte) for byte in range(256)]
