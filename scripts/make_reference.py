"""Computes, with `transformers`, the values in tests/fixtures/reference. See make-reference.sh."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch
import transformers
from transformers import (
    AutoModel,
    AutoModelForCausalLM,
    AutoModelForSequenceClassification,
    AutoTokenizer,
)

FIXTURES = Path(__file__).resolve().parents[1] / "tests/fixtures/reference"

PROMPT = "When the old lighthouse keeper opened the door, he saw"
LONG_PROMPT = " ".join(f"On day {day} the ship sailed {day * 7} miles north." for day in range(30))
SOME_LAYERS = (0, 5, 11)
STEERED_LAYER = 5
STEERING_STRENGTH = 60.0
REPLY_LENGTH = 12
TAPPED_REPLY_TOKEN = 3
POSITIVE = ["What a lovely morning", "The meal was superb", "I trust them completely", "We won"]
NEGATIVE = ["What a dreary morning", "The meal was vile", "I fear them", "We lost everything"]

EMBEDDED_TEXTS = [
    "The cat sits on the mat.",
    "A kitten is resting on a rug.",
    "Quarterly revenue rose by 3.5% to $1,200,000.",
    "hi",
    "Wait... what?! (No, really: it's \"fine\" -- isn't it?) #1 @home a/b c_d",
    "Crème brûlée à São Paulo, naïve Übermut in İstanbul",
    "東京は日本の首都です。 Москва — столица России.",
    "I love it 😀 “so much” – 100 €…",
    "  Tabs\tand\nnew lines\r\n  and   spaces ",
    LONG_PROMPT[:600],
]
RANKINGS = {
    "How many people live in Berlin?": [
        "Berlin has about 3.7 million registered inhabitants.",
        "Berlin is well known for its museums.",
        "New York City has more than eight million people.",
        "Bananas are rich in potassium.",
    ],
    "what makes bread rise": [
        "The Nile floods every summer, and its waters rise by several metres.",
        "Yeast ferments sugar into carbon dioxide, which makes the dough rise.",
        "Crème fraîche goes well with rye bread!",
    ],
}


def rounded(vector: Any) -> list[float]:
    return [float(f"{value:.6g}") for value in vector.tolist()]


def hidden(output: Any) -> Any:
    return output[0] if isinstance(output, tuple) else output


def run_blocks(model: Any, blocks: Any, tokens: list[int]) -> tuple[Any, list[Any]]:
    """The model's output, and each block's. `output_hidden_states` would normalize the last."""
    states: list[Any] = []

    def record(_block: Any, _inputs: Any, output: Any) -> None:
        states.append(hidden(output)[0].clone())

    with ExitStack() as hooks:
        for block in blocks:
            hooks.enter_context(block.register_forward_hook(record))
        return model(torch.tensor([tokens])), states


def at_position(states: list[Any], layers: Iterable[int], position: int) -> dict[int, Any]:
    return {layer: rounded(states[layer][position]) for layer in layers}


def averaged(states: list[Any], layers: Iterable[int]) -> dict[int, Any]:
    return {layer: rounded(states[layer].mean(dim=0)) for layer in layers}


class Gpt2:
    NAME = "openai-community/gpt2"

    def __init__(self) -> None:
        self.tokenizer = AutoTokenizer.from_pretrained(self.NAME)
        self.model = AutoModelForCausalLM.from_pretrained(self.NAME, dtype=torch.float32)
        self.blocks = self.model.transformer.h

    def states(self, tokens: list[int]) -> list[Any]:
        return run_blocks(self.model, self.blocks, tokens)[1]

    def final_states(self, tokens: list[int]) -> dict[str, Any]:
        states = self.model.transformer(torch.tensor([tokens])).last_hidden_state[0]
        return {"mean": rounded(states.mean(dim=0)), "last_token": rounded(states[-1])}

    def directions(self) -> dict[str, Any]:
        def last_states(texts: list[str]) -> Any:
            tokenized = map(self.tokenizer.encode, texts)
            return torch.stack([torch.stack(self.states(tokens))[:, -1] for tokens in tokenized])

        differences = last_states(POSITIVE) - last_states(NEGATIVE)
        mean_diff, pca = {}, {}
        for layer in SOME_LAYERS:
            mean = differences[:, layer].mean(dim=0)
            axis = torch.linalg.svd(differences[:, layer]).Vh[0]
            mean_diff[layer], pca[layer] = rounded(mean), rounded(axis * (axis @ mean))
        return {"positive": POSITIVE, "negative": NEGATIVE, "mean_diff": mean_diff, "pca": pca}

    def greedy_reply(self, prompt: list[int]) -> dict[str, Any]:
        reply: list[int] = []
        for _ in range(REPLY_LENGTH):
            reply.append(int(self.model(torch.tensor([prompt + reply])).logits[0, -1].argmax()))
        states = self.states(prompt + reply)
        return {
            "reply_tokens": reply,
            "reply": self.tokenizer.decode(reply, clean_up_tokenization_spaces=False),
            "reply_states": at_position(
                states, (STEERED_LAYER, len(self.blocks) - 1), len(prompt) + TAPPED_REPLY_TOKEN
            ),
        }

    @contextmanager
    def steered_from(self, position: int) -> Iterator[None]:
        direction = torch.sin(torch.arange(1, self.model.config.n_embd + 1, dtype=torch.float64))
        delta = (STEERING_STRENGTH * direction / direction.norm()).float()

        def add(_block: Any, _inputs: Any, output: Any) -> None:
            hidden(output)[0, position:] += delta

        with self.blocks[STEERED_LAYER].register_forward_hook(add):
            yield

    def steered_case(self, prompt: list[int], start: int) -> dict[str, Any]:
        with self.steered_from(start):
            layers = range(STEERED_LAYER, len(self.blocks))
            states = at_position(self.states(prompt), layers, -1)
            return {"states": states} | self.greedy_reply(prompt)


def gpt2_reference() -> dict[str, Any]:
    gpt2 = Gpt2()
    tokens, long_tokens = gpt2.tokenizer.encode(PROMPT), gpt2.tokenizer.encode(LONG_PROMPT)
    prompt, states = {"text": PROMPT, "tokens": tokens}, gpt2.states(tokens)
    return {
        "model": gpt2.NAME,
        "last_token": prompt | {"states": at_position(states, range(len(states)), -1)},
        "mean": prompt | {"states": averaged(states, SOME_LAYERS)},
        "long": {
            "text": LONG_PROMPT,
            "tokens": long_tokens,
            "states": at_position(gpt2.states(long_tokens), SOME_LAYERS, -1),
        },
        "final": prompt | gpt2.final_states(tokens),
        "direction": gpt2.directions(),
        "greedy": prompt | gpt2.greedy_reply(tokens),
        "steering": {
            "text": PROMPT,
            "layer": STEERED_LAYER,
            "strength": STEERING_STRENGTH,
            "formula": "strength * v / |v|, where v[i] = sin(i + 1)",
            "response": gpt2.steered_case(tokens, start=len(tokens) - 1),
            "all": gpt2.steered_case(tokens, start=0),
        },
    }


def minilm_reference() -> dict[str, Any]:
    name = "sentence-transformers/all-MiniLM-L6-v2"
    tokenizer, model = AutoTokenizer.from_pretrained(name), AutoModel.from_pretrained(name)

    def embedded(text: str) -> dict[str, Any]:
        tokens = tokenizer.encode(text)
        mean = model(torch.tensor([tokens])).last_hidden_state[0].mean(dim=0)
        return {"text": text, "tokens": tokens, "embedding": rounded(mean / mean.norm())}

    tokens = tokenizer.encode(EMBEDDED_TEXTS[0])
    _, states = run_blocks(model, model.encoder.layer, tokens)
    layers = range(len(states))
    return {
        "model": name,
        "embeddings": [embedded(text) for text in EMBEDDED_TEXTS],
        "blocks": {
            "text": EMBEDDED_TEXTS[0],
            "tokens": tokens,
            "first_token": at_position(states, layers, 0),
            "last_token": at_position(states, layers, -1),
            "mean": averaged(states, layers),
        },
    }


def ms_marco_reference() -> dict[str, Any]:
    name = "cross-encoder/ms-marco-MiniLM-L6-v2"
    tokenizer = AutoTokenizer.from_pretrained(name)
    model = AutoModelForSequenceClassification.from_pretrained(name)

    def ranked(query: str, documents: list[str]) -> dict[str, Any]:
        pairs = [tokenizer(query, document, return_tensors="pt") for document in documents]
        return {
            "query": query,
            "documents": documents,
            "tokens": [pair.input_ids[0].tolist() for pair in pairs],
            "logits": rounded(torch.cat([model(**pair).logits[0] for pair in pairs])),
            # llama.cpp's BERT gives every token the type of the first segment.
            "logits_without_token_types": rounded(
                torch.cat([model(pair.input_ids).logits[0] for pair in pairs])
            ),
        }

    return {"model": name, "cases": [ranked(*ranking) for ranking in RANKINGS.items()]}


def write(name: str, reference: dict[str, Any]) -> None:
    made_with = f"transformers {transformers.__version__}, torch {torch.__version__}, CPU, f32"
    text = json.dumps({"made_with": made_with} | reference, indent=2, ensure_ascii=False)
    one_line_arrays = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda array: "".join(array[0].split()), text)
    path = FIXTURES / f"{name}.json"
    path.write_text(one_line_arrays + "\n", encoding="utf-8")
    print(f"wrote {path}")


def main() -> None:
    FIXTURES.mkdir(parents=True, exist_ok=True)
    with torch.no_grad():
        write("gpt2", gpt2_reference())
        write("minilm", minilm_reference())
        write("ms-marco", ms_marco_reference())


if __name__ == "__main__":
    main()
