"""The manual's examples run, its commands exist, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from slsi.scripts.commands.main import COMMANDS, build
from support.operators import invoke

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = {"audit", "tune", "demo", "bench", "run"}
"""These have tests of their own, on less data."""


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words[1:] for words in lines if words[:1] == ["slsi"]]


def subcommands(command, name):
    inner = getattr(command, "commands", {})
    return {f"{name} {word}": one for word, one in inner.items()} or {name: command}


@pytest.fixture(scope="module")
def known():
    tops = {name: get_command(build(name)).commands[name] for name in COMMANDS}
    return {full: one for name, top in tops.items() for full, one in subcommands(top, name).items()}


@pytest.mark.parametrize(
    "name", ["README.md", "docs/tutorial.md", "docs/api.md", "docs/extending.md"]
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file in ("records.csv", "queries.csv"):  # the README's "file of your own"
        (tmp_path / file).write_text("x,y,z\n1,2,3\n-3,1,0\n0,-4,1\n")
    try:
        for language, text in blocks(ROOT / name):
            if language == "python":
                subprocess.run([sys.executable, "-c", text], check=True)
                continue
            for words in commands(text):
                if words[0] not in SLOW:
                    invoke(*words)
    finally:
        if (tmp_path / "cluster").exists():
            invoke("cluster", "down", "cluster")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_flag_shown_exists(page, known):
    shown = [text for language, text in blocks(page) if language == "sh"]
    if page.name != "formats.md":  # where a format's name looks like a command
        shown += re.findall(r"`(slsi [a-z][^`\n]*)`", page.read_text())
    for words in commands("\n".join(shown)):
        command = known.get(" ".join(words[:2])) or known.get(words[0])
        assert command or (len(words) == 1 and words[0] in COMMANDS), words
        flags = {
            flag for one in getattr(command, "params", []) for flag in one.opts + one.secondary_opts
        }
        assert {word for word in words if word.startswith("--")} <= {*flags, "--help"}, words


def test_the_reference_lists_every_command(known):
    reference = (ROOT / "docs/commands.md").read_text()
    assert [name for name in known if f"`{name}" not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
