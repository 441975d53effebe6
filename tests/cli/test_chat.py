"""`llama-node chat`."""

import json
import signal
import subprocess

import pytest

from harness import ENDLESS, literal, model, reference
from program import PATIENCE, command, greedy, params, run, with_plugin

TINY = model("tiny-llama")


def saying(text):
    return params(grammar=literal(text))


def contents(history_line):
    return [(each["role"], each["content"]) for each in json.loads(history_line)["messages"]]


def test_a_raw_prompt_continues_as_in_transformers():
    expected = reference("gpt2")["greedy"]
    limit = greedy(len(expected["reply_tokens"]))
    result = run("chat", model("gpt2"), expected["text"], "--raw", "--stats", *limit)
    assert result.stdout == expected["reply"] + "\n"
    assert json.loads(result.stderr.splitlines()[-1])["prompt_tokens"] == len(expected["tokens"])


def test_each_line_is_a_turn_or_a_command():
    lines = "\ufeffone\r\n\n/etc/hosts is a file\n/history\n/reset\n/history\n"
    output = run("chat", TINY, *saying("né"), stdin=lines).stdout.splitlines()
    assert output[:2] == ["né", "né"]
    assert contents(output[2]) == [
        ("user", "one"),
        ("assistant", "né"),
        ("user", "/etc/hosts is a file"),
        ("assistant", "né"),
    ]
    assert contents(output[3]) == []


def test_the_system_prompt_reaches_the_model():
    render = '/render {"prompt": "hi"}\n'
    lines = f"{render}/system_prompt Be loud.\n{render}"
    output = run("chat", TINY, "--system", "Be brief.", stdin=lines).stdout
    before, after = (json.loads(line)["prompt"] for line in output.splitlines())
    assert "Be brief." in before
    assert "Be loud." in after


def test_an_error_sets_the_status_and_later_lines_still_run():
    result = run("chat", TINY, *saying("yes"), stdin="/nonsense\nhello\n", status=1)
    assert result.stdout == "yes\n"
    assert 'error: there is no command "nonsense"' in result.stderr


def test_a_bad_param_or_model_is_named():
    assert "temperature" in run("chat", TINY, "hi", "-p", "temperature=hot", status=1).stderr
    assert "KEY=VALUE" in run("chat", TINY, "hi", "-p", "temperature", status=2).stderr
    assert "/missing.gguf" in run("chat", "/missing.gguf", "hi", status=1).stderr


@pytest.fixture
def talking():
    """A chat whose first reply has begun, and would not end for a long time."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    arguments = command("chat", TINY, *params(**ENDLESS))
    with subprocess.Popen(arguments, env=with_plugin(), bufsize=0, **pipes) as process:
        process.stdin.write(b"hello\n")
        assert process.stdout.read(1)
        yield process
        process.kill()


def interrupt(process):
    process.send_signal(signal.SIGINT)
    assert any(b"[interrupted]" in line for line in process.stderr)


def test_ctrl_c_interrupts_the_reply_and_the_conversation_goes_on(talking):
    interrupt(talking)
    output, _ = talking.communicate(b"/history\n", timeout=PATIENCE)
    assert talking.returncode == 0
    question, (role, reply) = contents(output.splitlines()[-1])
    assert (question, role) == (("user", "hello"), "assistant")
    assert 0 < len(reply) < ENDLESS["max_tokens"]


def test_ctrl_c_between_replies_ends_the_program(talking):
    interrupt(talking)
    talking.send_signal(signal.SIGINT)
    assert talking.wait(PATIENCE) == -signal.SIGINT


def test_a_reader_that_leaves_ends_it_quietly(talking):
    talking.stdout.close()
    assert talking.wait(PATIENCE) == 0
    assert b"error" not in talking.stderr.read()
