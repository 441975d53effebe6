"""`llama-node embed`, and the text files that every command reads."""

import json

import pytest

from harness import cosine, model, reference
from program import run

MINILM = model("minilm")


def rows(result):
    return [json.loads(line) for line in result.stdout.split("\n")[:-1]]


def test_embeddings_match_the_reference():
    expected = reference("minilm")["embeddings"]
    found = rows(run("embed", MINILM, *(each["text"] for each in expected)))
    for row, each in zip(found, expected, strict=True):
        assert row["text"] == each["text"]
        assert cosine(row["embedding"], each["embedding"]) > 0.9999


def test_a_long_list_keeps_its_order():
    texts = [f"n{index % 299}" for index in range(300)]
    found = rows(run("embed", model("tiny-llama"), "-p", "dimensions=16", stdin="\n".join(texts)))
    assert [row["text"] for row in found] == texts
    first, second, last = (found[index]["embedding"] for index in (0, 1, -1))
    assert len(first) == 16
    assert cosine(first, last) > 0.9999 > cosine(first, second)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_file_may_have_a_byte_order_mark_and_any_line_ends(tmp_path, encoding):
    file = tmp_path / "texts.txt"
    file.write_bytes("\ufeffcafé\r\n\r\n  猫 \rlast".encode(encoding))
    found = rows(run("embed", model("tiny-llama"), "--file", file))
    assert [row["text"] for row in found] == ["café", "猫", "last"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("one\ncafé".encode("latin-1"), "line 2 is not valid UTF-8"),
        ("one".encode("utf-16-le"), "UTF-16 with no byte-order mark"),
        (b" \n\n", "it holds no text"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(tmp_path, content, cause):
    file = tmp_path / "texts.txt"
    file.write_bytes(content)
    error = run("embed", model("tiny-llama"), "--file", file, status=1).stderr
    assert f"{file}: " in error
    assert cause in error


def test_a_text_that_is_too_long_gives_no_row():
    result = run("embed", MINILM, "word " * 600, status=1)
    assert result.stdout == ""
    assert "overflow" in result.stderr
