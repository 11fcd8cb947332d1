"""The README, the manual and the examples run as printed."""

import importlib
import re
import runpy
import shlex
from operator import attrgetter
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from mmwfilter.cli import app
from mmwfilter.tracking import parameters

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_snippets_and_links(page, tmp_path, monkeypatch):
    """Python and ``sh`` blocks run in order. Commands in others are only parsed."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
        for line in re.findall(r"^mmwfilter (.*)", block, re.MULTILINE):
            name, *words = shlex.split(line, comments=True)
            get_command(app).commands[name].make_context(name, list(words))
            if language == "sh":
                assert CliRunner().invoke(app, [name, *words]).exit_code == 0, line
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed) and "nan" not in printed


def test_the_page_of_equations_names_the_code():
    text = (ROOT / "docs/equations.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (\(\d+\)) \| `(\S+)\.py` \| (.*) \|$", text, re.MULTILINE)
    assert {row[0] for row in rows} == set(re.findall(r"\\qquad (\(\d+\))$", text, re.MULTILINE))
    for number, file, names in rows:
        module = importlib.import_module("mmwfilter.tracking." + file.replace("/", "."))
        for name in re.findall(r"`(.*?)`", names):
            assert number in attrgetter(name)(module).__doc__, name
    assert re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE) == list(vars(parameters.MODEL))
