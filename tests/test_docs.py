"""The manual's code runs, its links resolve, and its reference is complete.

docs/architecture.md says which blocks are run.
"""

import dataclasses
import re
import runpy
import shlex
import subprocess
import sys
from ast import literal_eval
from pathlib import Path
from unittest.mock import patch

import click
import numpy as np
import pandas as pd
import pytest
import zarr
from click.testing import CliRunner

import dkmed
from dkmed.cli import main
from dkmed.metrics.table import METRICS

ROOT = Path(__file__).parents[1]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
REFERENCE = (DOCS / "reference.md").read_text("utf-8")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [code for kind, code in FENCE.findall(page.read_text("utf-8")) if kind == language]


def commands(page):
    """Each command in the blocks of only `dkmed` and `python -c`, with the output shown for it."""
    found, text = [], page.read_text("utf-8")
    for fence in FENCE.finditer(text):
        if fence[1] != "sh":
            continue
        lines = fence[2].replace("\\\n", "").split("\n")
        lines = [words for line in lines if (words := shlex.split(line, comments=True))]
        if all(words[0] == "dkmed" or words[:2] == ["python", "-c"] for words in lines):
            after = FENCE.match(text, fence.end() + 2)
            shown = after[2] if after and after[1] == "text" else "..."
            found += [(words, shown if words is lines[-1] else "...") for words in lines]
    return found


def is_shown(output, shown):
    """Lines may be wrapped, and a line of three dots stands for any others."""
    parts = re.split(r"^\.\.\.$", shown, flags=re.MULTILINE)
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in parts)
    return re.fullmatch(pattern, " ".join(output.split())) is not None


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def each(pages):
    pages = list(pages)
    assert pages
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each(page for page in PAGES if blocks(page, "python"))
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script, code = tmp_path / "page.py", "\n".join(blocks(page, "python"))
    script.write_text(code, "utf-8")
    if "__main__" in code:  # it starts workers, which import the main script
        subprocess.run([sys.executable, script], check=True, timeout=600)
    else:
        with patch.dict(METRICS):  # one page adds a metric
            runpy.run_path(str(script))


@each(filter(commands, PAGES))
def test_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.random.default_rng(0).uniform(1, 60, (200, 3))
    pd.DataFrame(rows, columns=["lat", "lon", "population"]).to_csv("data.csv", index=False)
    zarr.create_array("data.zarr", data=rows)
    if page.name in ("planning.md", "tutorial.md"):  # their commands read what their code writes
        exec(blocks(page, "python")[0], {})
    for (program, *arguments), shown in commands(page):
        if program == "python":
            exec(arguments[1], {})
            continue
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert done.exit_code == 0, (arguments, done.output)
        assert is_shown(done.output, shown), done.output
        for flag in {"--out", "--labels", "--report", "--plot"}.intersection(arguments):
            assert Path(arguments[arguments.index(flag) + 1]).exists()


def test_links_resolve():
    broken = []
    for page in PAGES:
        for link in links(page):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def test_the_readme_lists_every_page_and_example():
    wanted = {*DOCS.glob("*.md"), *ROOT.glob("examples/*.py")}
    assert not wanted - {ROOT / link for link in links(README)}


def test_the_reference_has_every_command_and_exactly_their_flags():
    flags = {"-h", "--help"}
    for command in (main, *main.commands.values()):
        assert command is main or f"### `dkmed {command.name}" in REFERENCE
        for option in command.params:
            if isinstance(option, click.Option):
                flags.update(option.opts, option.secondary_opts)
    spans = " ".join(re.findall(r"`([^`]+)`", FENCE.sub("", REFERENCE)))
    assert set(re.findall(r"(?<!\S)--?[a-z][a-z-]*", spans)) - {"-m"} == flags


def test_the_reference_has_every_option_with_its_default():
    section = REFERENCE.partition("### Options")[2].partition("###")[0]
    rows = re.findall(r"^\| `(\w+)` \| `?([^`|]+)`? \|", section, re.MULTILINE)
    assert {name: literal_eval(value) for name, value in rows} == dkmed.KMedoids().get_params()


def test_the_reference_has_every_public_name():
    rows = pd.DataFrame({"x": [0.0, 1, 5, 6]})
    fitted = [name for name in vars(dkmed.KMedoids(2).fit(rows)) if name.endswith("_")]
    swept = [field.name for field in dataclasses.fields(dkmed.sweep(rows, [2]))]
    assert not [name for name in (*dkmed.__all__, *fitted, *swept) if f"`{name}`" not in REFERENCE]
    methods = [name for name, value in vars(dkmed.KMedoids).items() if callable(value)]
    own = {name for name in methods if not name.startswith(("_", "get_", "set_"))}
    assert not [name for name in own if f"`{name}(" not in REFERENCE]


def test_every_named_metric_has_a_line():
    page = prose(DOCS / "metrics.md")
    assert not [name for name in METRICS if f"\n| `{name}`" not in page]
