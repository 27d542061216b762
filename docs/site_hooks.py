"""What MkDocs needs to make a site of pages that are written to be read in the repository.

A file outside docs/ that a page links to is copied in, and a list of Python's names becomes their
docstrings.
"""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()(?!\w+://)[^)#\s]+")
NAME = re.compile(r"^- \[`(dkmed\.[\w.]+)`\].*$", re.MULTILINE)


def _address(path):
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix()}" + ".md" * (path.suffix == ".py")


def _as_page(path):
    text = path.read_text("utf-8")
    if path.suffix == ".py":
        return f"# {path.name}\n\n````python\n{text}````\n"
    return _relinked(text, path) if path.suffix == ".md" else text


def _relinked(text, path):
    def address(link):
        target = _address((path.parent / link[0]).resolve())
        return Path(os.path.relpath(target, Path(_address(path)).parent)).as_posix()

    return LINK.sub(address, text)


def on_files(files, config):
    linked = {
        (page.parent / link).resolve()
        for page in DOCS.rglob("*.md")
        for link in LINK.findall(NAME.sub("", page.read_text("utf-8")))
    }
    for path in sorted(linked):
        if not path.is_relative_to(DOCS):
            files.append(File.generated(config, _address(path), content=_as_page(path)))


def on_page_markdown(markdown, page, **_):
    if page.file.generated_by:
        return markdown
    return _relinked(NAME.sub(r"::: \1\n", markdown), DOCS / page.file.src_uri)
