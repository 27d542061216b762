"""The manual's code runs, its links resolve, and its reference is complete.

CONTRIBUTING.md says which blocks are run.
"""

import dataclasses
import re
import shlex
import subprocess
import sys
from ast import literal_eval
from inspect import signature
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

import click
import pandas as pd
import pytest
from click.testing import CliRunner

import dkmed
from dkmed.cli import main
from dkmed.metrics.table import METRICS

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [*ROOT.glob("*.md"), ROOT / "benchmarks" / "README.md", *DOCS.rglob("*.md")]
PAGES.sort()
OUTPUTS = {"--out", "--labels", "--medoids", "--report", "--plot"}
REFERENCE = (DOCS / "commands.md").read_text("utf-8")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def steps(page):
    """Python's blocks, and each command in those of only `dkmed` and `python -c`, in order.

    A command comes with the output that is shown for it.
    """
    found, text = [], page.read_text("utf-8")
    for fence in FENCE.finditer(text):
        if fence[1] == "python":
            found.append((["python", "-c", fence[2]], None))
        elif fence[1] == "sh":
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


@pytest.mark.parametrize("page", list(filter(steps, PAGES)), ids=lambda page: page.name)
def test_a_page_can_be_followed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "page", module := ModuleType("page"))
    with patch.dict(METRICS):  # one page adds a metric
        for (program, *arguments), shown in steps(page):
            if program == "python" and "__main__" in arguments[1]:  # its workers import the script
                Path("page.py").write_text(arguments[1], "utf-8")
                subprocess.run([sys.executable, "page.py"], check=True, timeout=600)
            elif program == "python":
                exec(arguments[1], vars(module))
            else:
                done = CliRunner().invoke(main, arguments, catch_exceptions=False)
                assert done.exit_code == 0, (arguments, done.output)
                assert is_shown(done.output, shown), done.output
                for flag in OUTPUTS.intersection(arguments):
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


def test_the_contents_list_every_page_and_some_page_each_example():
    def linked(*pages):
        return {(p.parent / link.partition("#")[0]).resolve() for p in pages for link in links(p)}

    assert {*DOCS.rglob("*.md")} - linked(DOCS / "index.md") == {DOCS / "index.md"}
    assert not {*ROOT.glob("examples/*.py"), *ROOT.glob("examples/*.ipynb")} - linked(*PAGES)


def test_each_table_of_benchmarks_has_a_caption():
    above = re.findall(r"(.*)\n\n\|.*\n\|---", (DOCS / "benchmarks.md").read_text("utf-8"))
    assert len(above) > 40 and all(line.startswith("**") for line in above)


def test_the_reference_has_every_command_and_exactly_their_flags():
    flags = {"-h", "--help"}
    for command in (main, *main.commands.values()):
        assert command is main or f"| `dkmed {command.name}" in REFERENCE
        for option in command.params:
            if isinstance(option, click.Option):
                flags.update(option.opts, option.secondary_opts)
    spans = " ".join(re.findall(r"`([^`]+)`", FENCE.sub("", REFERENCE)))
    assert set(re.findall(r"(?<!\S)--?[a-z][a-z-]*", spans)) - {"-m"} == flags


def test_the_docstrings_have_every_option_and_public_name():
    model, rows = dkmed.KMedoids(), pd.DataFrame({"x": [0.0, 1, 5, 6]})
    defaults = dict(re.findall(r"(\w+) : .*(?:default=(.*)|optional)", model.__doc__))
    assert {name: literal_eval(v or "None") for name, v in defaults.items()} == model.get_params()
    swept = dkmed.sweep(rows, [2])
    for owner, names in (
        (model, [name for name in vars(dkmed.KMedoids(2).fit(rows)) if name.endswith("_")]),
        (swept, [field.name for field in dataclasses.fields(swept) if field.name[0] != "_"]),
        (model.fit, signature(model.fit).parameters),
        (dkmed.read, signature(dkmed.read).parameters),
    ):
        entries = re.findall(r"^ *([\w, ]+) : ", owner.__doc__, re.MULTILINE)
        assert not {*names} - {*", ".join(entries).split(", ")}
    page = prose(DOCS / "python.md")
    assert not [name for name in dkmed.__all__ if f"`dkmed.{name}`" not in page]


def test_every_named_metric_has_a_line():
    page = prose(DOCS / "metrics.md")
    assert not [name for name in METRICS if f"\n| `{name}`" not in page]
