"""`llama-node doctor`, and how the program finds and opens a plugin."""

import json
import subprocess

from harness import ACTIVATION, EMBEDDING, GENERATION, STEER, model
from pipeline import CACHE, PLUGIN
from program import PROGRAM, params, run


def doctor(*arguments, **options):
    return json.loads(run("doctor", "--json", *arguments, **options).stdout)


def test_it_reports_the_machine():
    report = doctor()
    assert report["node_types"] == [GENERATION, EMBEDDING, ACTIVATION, STEER]
    assert PLUGIN.with_name(f"libggml-cpu-{report['cpu_variant']}.so").is_file()
    (cpu,) = (device for device in report["devices"] if device["kind"] == "cpu")
    assert cpu["memory_total"] > 0
    assert f"cpu variant      {report['cpu_variant']}\n" in run("doctor").stdout


def test_it_reports_the_template_and_tool_format_of_a_model():
    own = doctor(model("tiny-llama"))["model"]
    assert (own["architecture"], own["layers"]) == ("llama", 4)
    template = params(chat_template_file=CACHE / "templates/qwen3_coder.jinja")
    other = doctor(model("tiny-llama"), *template)["model"]
    assert other["chat_template"] != own["chat_template"]
    assert other["tool_format"] != own["tool_format"]


def test_an_encoder_is_described_too():
    report = doctor(model("minilm"))["model"]
    assert report["hidden_size"] == 384
    assert EMBEDDING in report["cannot_generate"]


def test_the_machine_is_shown_when_the_model_fails():
    result = run("doctor", "/missing.gguf", status=1)
    assert "cpu variant" in result.stdout
    assert "/missing.gguf" in result.stderr


def test_it_finds_the_plugin_beside_itself(tmp_path):
    assert doctor(env={}, cwd=tmp_path)["plugin"].startswith(str(PLUGIN.parent))


def test_a_file_that_is_no_plugin_is_named(tmp_path):
    (tmp_path / "page.so").write_text("<html>Not Found</html>" * 10)
    for name, cause in [("page.so", "cannot open the plugin"), ("none.so", "no such plugin file")]:
        error = run("doctor", "--plugin", name, cwd=tmp_path, status=1).stderr
        assert name in error
        assert cause in error


def test_the_program_links_no_llama_cpp():
    libraries = subprocess.check_output(["ldd", PROGRAM], text=True)
    symbols = subprocess.check_output(["nm", PROGRAM], text=True)
    assert "libc.so" in libraries
    assert "ggml" not in libraries + symbols
