"""The Windows release under Wine, against the native build. scripts/test-windows.sh runs this."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import ACTIVATION, EMBEDDING, ENDLESS, EXACT, GENERATION, GREEDY, STEER, cosine, model
from pipeline import PLUGIN

SENTINEL = "<|text_end|>"
MODELS = ["smollm2-q4_1", "minilm", "gpt2", "tiny-llama", "tiny-hybrid", "tiny-vision-mmproj"]
FRANCE = {"prompt": "The capital of France is", "raw": True, "max_tokens": 2}


class Host:
    """Speaks to remote_host.rs."""

    def __init__(self, command, folder, path_of, variables):
        self.folder, self.path_of = folder, path_of
        with (folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                command,
                cwd=folder,
                env=os.environ | variables,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def path(self, name):
        return self.path_of(self.folder / name)

    def ask(self, **request):
        print(json.dumps(request), file=self.process.stdin, flush=True)
        answer = self.process.stdout.readline()
        return json.loads(answer) if answer else None

    def try_to_start(self, node_type, file, name="node", **params):
        defaults = GREEDY if node_type in (GENERATION, STEER) else {"tensor_format": "json"}
        params = {"model_path": self.path(f"{file}.gguf")} | defaults | params
        return self.ask(do="start", name=name, node_type=node_type, params=params)

    def start(self, node_type, file, name="node", **params):
        assert self.try_to_start(node_type, file, name, **params) == {}, self.log()

    def send(self, value, name="node", frames=None):
        answer = self.ask(do="send", name=name, input=value, frames=frames)
        assert answer and "frames" in answer, (answer, self.log())
        return answer["frames"]

    def text(self, value, name="node"):
        frames = self.send(value, name)
        assert frames[-1] == SENTINEL
        assert not [it for it in frames if isinstance(it, dict) and it.get("kind") == "error"]
        return "".join(frame for frame in frames[:-1] if isinstance(frame, str))

    def command(self, command, **payload):
        return self.send({"command": command, **payload})

    def end(self):
        self.process.stdin.close()
        return self.process.wait(timeout=60)


def dos_path(path):
    return "Z:" + str(path).replace("/", "\\")


@pytest.fixture
def folder(tmp_path):
    """The plugin, its cache and the models all lie under this awkward name."""
    folder = tmp_path / "Zoë 试 用"
    folder.mkdir()
    shutil.copy(os.environ["WINDOWS_PLUGIN"], folder / "plugin.dll")
    for name in MODELS:
        (folder / f"{name}.gguf").symlink_to(model(name))
    return folder


@pytest.fixture
def start_windows(folder):
    hosts = []

    def start(**variables):
        program = Path(os.environ["WINDOWS_PROGRAMS"], "remote-host.exe")
        variables["LLAMA_CPP_CACHE_DIR"] = dos_path(folder / "cache")
        command = ["wine", program, dos_path(folder / "plugin.dll")]
        hosts.append(Host(command, folder, dos_path, variables))
        return hosts[-1]

    yield start
    for host in hosts:
        if not host.process.stdin.closed:
            assert host.end() == 0, host.log()


@pytest.fixture
def windows(start_windows):
    return start_windows()


@pytest.fixture
def linux(folder):
    host = Host([PLUGIN.with_name("remote-host"), PLUGIN], folder, str, {})
    yield host
    assert host.end() == 0


@pytest.fixture
def both(linux, windows):
    """Gives what a function makes of each host."""
    return lambda use: (use(windows), use(linux))


@pytest.mark.parametrize("kernels", ["auto", "ggml"])
def test_it_generates_the_same_text_with_the_same_kernels(both, kernels):
    def use(host):
        host.start(GENERATION, "smollm2-q4_1", backend={"kernels": kernels})
        (info,) = host.command("info")
        chat = host.text({"text": "What is the capital of Japan?", "max_tokens": 8})
        # Windows has no AMX back end, so the two may differ.
        assert info["cpu_variant"] not in ("x64", "sse42", "sandybridge")
        return info["kernels"], host.text(FRANCE), chat

    on_windows, on_linux = both(use)
    assert on_windows == on_linux
    assert (on_windows[0] == "ggml") == (kernels == "ggml")
    assert on_windows[1] == " Paris."
    assert "Tokyo" in on_windows[2]


def test_the_narrower_kernels_run_too_on_our_own_threads(start_windows):
    windows = start_windows(LLAMA_CPP_KERNELS_ISA="avx2")
    windows.start(GENERATION, "smollm2-q4_1")
    assert windows.command("info")[0]["kernels"] == "avx2"
    assert windows.text(FRANCE) == " Paris."
    assert all("no GPU" in line for line in windows.log().splitlines() if "WARN" in line)


def test_a_hybrid_model_and_a_projector_give_the_same_text(both):
    png = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJ"
    png += "RU5ErkJggg=="
    image = {"type": "image_url", "image_url": {"url": f"data:image/png;base64,{png}"}}

    def use(host):
        host.start(GENERATION, "tiny-hybrid", "hybrid", **EXACT)
        projector = host.path("tiny-vision-mmproj.gguf")
        host.start(GENERATION, "tiny-llama", mmproj_path=projector, **EXACT)
        question = {"content": [image, {"type": "text", "text": "What is this?"}]}
        return host.text({"text": "hello"}, "hybrid"), host.text(question)

    on_windows, on_linux = both(use)
    assert on_windows == on_linux
    assert all(len(text) > 10 for text in on_windows)


@pytest.mark.parametrize(
    ("node_type", "file", "params"),
    [(EMBEDDING, "minilm", {}), (ACTIVATION, "gpt2", {"layers": [6]})],
)
def test_it_gives_the_same_vectors(both, node_type, file, params):
    def use(host):
        host.start(node_type, file, **params)
        (tensor,) = host.send({"text": "Le café à côté, 日本."})
        return tensor["values"]

    assert cosine(*both(use)) > 0.99999


def test_it_steers_alike(both):
    vector = {"label": "glad", "positive": ["It was delightful"], "negative": ["It was dreadful"]}
    prompt = {"prompt": "The hotel room was", "raw": True, "max_tokens": 10}

    def use(host):
        host.start(STEER, "gpt2", layer=6, layer_norm_value="auto", vectors=[vector], **EXACT)
        return [host.text(prompt | {"coefficients": {"glad": it}}) for it in (0, 0.5)]

    on_windows, on_linux = both(use)
    assert on_windows == on_linux
    assert on_windows[0] != on_windows[1]


def test_a_barge_in_stops_a_reply_and_the_next_turn_is_whole(both):
    def use(host):
        host.start(GENERATION, "tiny-llama", **ENDLESS, **EXACT)
        frames = host.send({"text": "Tell a story."}, frames=3)
        assert len(frames) == 3 and SENTINEL not in frames
        host.command("heard", text=frames[0])
        return host.text({"text": "Stop.", "max_tokens": 16})

    on_windows, on_linux = both(use)
    assert on_windows == on_linux != ""


def test_a_bad_model_is_refused_with_its_cause(windows, folder):
    whole = Path(model("tiny-llama")).read_bytes()
    for content, cause in [
        (None, "does not exist"),
        (whole[: len(whole) // 2], "is cut short"),
        # llama.cpp itself finds this one, and throws.
        (whole.replace(b"blk.0.attn_q.weight", b"blk.0.attn_x.weight"), "blk.0.attn_q.weight"),
    ]:
        if content:
            (folder / "bad.gguf").write_bytes(content)
        assert cause in windows.try_to_start(GENERATION, "bad")["error"]
    windows.start(GENERATION, "smollm2-q4_1")
    assert windows.text(FRANCE) == " Paris."


def test_a_conversation_resumes_in_another_process_and_on_linux(start_windows, linux):
    def start(host):
        backend = EXACT["backend"] | {"parallel": 1}
        host.start(GENERATION, "tiny-llama", state_dir=host.path("saved"), backend=backend)
        return host

    first = start(start_windows())
    first.text({"text": "hello"})
    for _ in range(2):
        assert first.command("save", name="café")[0]["kind"] == "saved"
    expected = first.text({"text": "and then"})
    assert first.end() == 0

    second = start(start_windows())
    assert second.command("load", name="café")[0]["cached_tokens"] > 0
    frames = second.send({"text": "and then"})
    assert "".join(frames[:-2]) == expected
    assert frames[-2]["cached_tokens"] > frames[-2]["prompt_tokens"] / 2

    assert start(linux).command("load", name="café")[0]["kind"] == "loaded"
    assert linux.text({"text": "and then"}) == expected


def test_the_process_can_exit_in_the_middle_of_a_turn(start_windows):
    for _ in range(3):
        windows = start_windows()
        windows.start(GENERATION, "tiny-llama", **ENDLESS)
        assert windows.ask(do="exit_during", name="node", input={"text": "Go."}, status=7) is None
        assert windows.end() == 7, windows.log()


def test_the_command_line_runs_it_from_the_users_own_cache(folder):
    program = Path(os.environ["WINDOWS_PROGRAMS"], "llama-node.exe")
    command = ["wine", program, "doctor", "--json", "--plugin", "plugin.dll"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    notes = json.loads(result.stdout)["notes"]
    assert any(r"AppData\Local\remotemedia\llama-cpp" in note for note in notes), notes
