"""The cache of compiled templates saves time, and never changes a page."""

import os
import subprocess
import sys

import pytest
from jinja2 import DictLoader, Environment

from sqi_ml.report.template_cache import TemplateCache


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/sqi-ml/templates"


def render(source="<p>{{ name }}", autoescape=True):
    """The page that a new process would make, and whether it had to compile the template."""
    compiled = []

    class Watched(Environment):
        def compile(self, *arguments):
            compiled.append(arguments)
            return super().compile(*arguments)

    loader = DictLoader({"page": source})
    environment = Watched(loader=loader, autoescape=autoescape, bytecode_cache=TemplateCache())
    return environment.get_template("page").render(name="<b>"), bool(compiled)


def test_a_template_is_compiled_once_for_each_source_and_escaping():
    assert render(autoescape=False) == ("<p><b>", True)
    assert render() == ("<p>&lt;b&gt;", True)
    assert render() == ("<p>&lt;b&gt;", False)
    assert render("<h1>{{ name }}") == ("<h1>&lt;b&gt;", True)


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-9], lambda b: b.replace(b"<p>", b"<q>")]
)
def test_a_damaged_file_is_replaced(folder, damage):
    render()
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [render(), render()] == [("<p>&lt;b&gt;", True), ("<p>&lt;b&gt;", False)]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no user ids")
def test_another_users_file_is_not_run(monkeypatch):
    render()
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert render() == ("<p>&lt;b&gt;", True)


@pytest.mark.parametrize("is_relative", [False, True])
def test_without_a_folder_nothing_is_written(tmp_path, monkeypatch, is_relative):
    (tmp_path / "cache").write_text("no folder")
    monkeypatch.chdir(tmp_path)
    if is_relative:
        monkeypatch.setenv("XDG_CACHE_HOME", "here")
    assert render() == render() == ("<p>&lt;b&gt;", True)
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]


def test_the_command_writes_the_same_report_from_its_cache(folder, tmp_path, simulated):
    file = tmp_path / "ppg.csv"
    file.write_text("\n".join(["ppg", *map(str, simulated.recording.ppg.samples[:2000])]))

    def run():
        command = [sys.executable, "-m", "sqi_ml", "assess", file, "--fs", "64", "--out", "out"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        written = {path.name: path.stat().st_mtime_ns for path in folder.iterdir()}
        return (tmp_path / "out/report.html").read_bytes(), written

    first = run()
    assert first[1]
    assert run() == first
