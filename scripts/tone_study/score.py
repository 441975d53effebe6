"""Scores the replies of generate.py, prints a table and draws the plot. See measure-tone.sh."""

import json
import statistics
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from matplotlib import pyplot, rcParams, ticker
from transformers import AutoModelForCausalLM, AutoTokenizer, pipeline

CLASSIFIER = "distilbert/distilbert-base-uncased-finetuned-sst-2-english"
JUDGE = "openai-community/gpt2"
BATCH = 25

Sample = dict[str, Any]


@dataclass
class Point:
    coefficient: float
    positivity: float
    standard_error: float
    perplexity: float


def positivities(samples: list[Sample]) -> list[float]:
    classify = pipeline("text-classification", CLASSIFIER, device="cpu")
    verdicts = classify([sample["reply"] for sample in samples], batch_size=BATCH)
    return [v["score"] if v["label"] == "POSITIVE" else 1 - v["score"] for v in verdicts]


def perplexities(samples: list[Sample]) -> list[float]:
    """Of each reply after its prompt, under the model without steering."""
    tokenizer = AutoTokenizer.from_pretrained(JUDGE)
    model = AutoModelForCausalLM.from_pretrained(JUDGE)
    found: list[float] = []
    for start in range(0, len(samples), BATCH):
        batch = samples[start : start + BATCH]
        prompts = [tokenizer.encode(sample["prompt"]) for sample in batch]
        # An empty reply is the end token.
        replies = [tokenizer.encode(s["reply"]) or [tokenizer.eos_token_id] for s in batch]
        rows = [torch.tensor(a + b) for a, b in zip(prompts, replies, strict=True)]
        logits = model(torch.nn.utils.rnn.pad_sequence(rows, batch_first=True)).logits
        for row, prompt, reply in zip(logits, prompts, replies, strict=True):
            predictions = row[len(prompt) - 1 :][: len(reply)]
            loss = torch.nn.functional.cross_entropy(predictions, torch.tensor(reply))
            found.append(float(loss.exp()))
    return found


def curves(samples: list[Sample]) -> dict[int, list[Point]]:
    groups = defaultdict(list)
    for sample, *scores in zip(samples, positivities(samples), perplexities(samples), strict=True):
        groups[sample["layer"], sample["coefficient"]].append(scores)

    def point(layer: int | None, coefficient: float) -> Point:
        positivity, perplexity = zip(*groups[layer, coefficient], strict=True)
        error = statistics.stdev(positivity) / len(positivity) ** 0.5
        return Point(coefficient, statistics.mean(positivity), error, statistics.median(perplexity))

    layers = sorted({layer for layer, _ in groups if layer is not None})
    coefficients = sorted({coefficient for _, coefficient in groups})
    return {layer: [point(layer if c else None, c) for c in coefficients] for layer in layers}


def print_table(by_layer: dict[int, list[Point]]) -> None:
    print("| Coefficient |", " | ".join(f"Layer {layer}" for layer in by_layer), "|")
    print("|---" * (len(by_layer) + 1) + "|")
    for points in zip(*by_layer.values(), strict=True):
        cells = (f"{point.positivity:.2f} ({point.perplexity:.1f})" for point in points)
        print(f"| {points[0].coefficient:g} |", " | ".join(cells), "|")


def plot(by_layer: dict[int, list[Point]], path: Path) -> None:
    rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "tone"})
    figure, (tone, fluency) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for (layer, points), marker in zip(by_layer.items(), "os^", strict=False):
        coefficients = [point.coefficient for point in points]
        style = {"marker": marker, "label": f"layer {layer}"}
        errors = [point.standard_error for point in points]
        tone.errorbar(coefficients, [p.positivity for p in points], errors, capsize=2, **style)
        fluency.plot(coefficients, [point.perplexity for point in points], **style)
    tone.set(title="Tone", ylabel="P(positive), mean ± standard error", ylim=(0, 1.02))
    fluency.set(title="Fluency (lower is better)", ylabel="Perplexity, median", yscale="log")
    fluency.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    fluency.yaxis.set_major_formatter(ticker.ScalarFormatter())
    fluency.yaxis.set_minor_formatter(ticker.NullFormatter())
    for axes in (tone, fluency):
        axes.set_xlabel("Coefficient, in typical norms of the layer")
        axes.grid(alpha=0.3)
    tone.legend()
    figure.savefig(path, metadata={"Date": None})


def main() -> None:
    replies, picture = map(Path, sys.argv[1:])
    with torch.no_grad():
        by_layer = curves(json.loads(replies.read_bytes()))
    print_table(by_layer)
    plot(by_layer, picture)


if __name__ == "__main__":
    main()
