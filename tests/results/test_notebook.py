"""The example notebook, run through a real kernel."""

import base64
import html
import re
from pathlib import Path

import nbformat
import pandas as pd
import sklearn
from nbclient import NotebookClient

import dkmed

NOTEBOOK = Path(__file__).parents[2] / "examples" / "notebook.ipynb"


def test_everything_shows_once_and_needs_no_file(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "settings"))
    (folder := tmp_path / "work").mkdir()
    notebook = nbformat.read(NOTEBOOK, 4)
    notebook.cells += map(nbformat.v4.new_code_cell, ["%matplotlib inline", 'model.plot("loads")'])
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    shown = {
        cell.source.splitlines()[-1]: [output.get("data") for output in cell.outputs]
        for cell in notebook.cells
        if cell.get("outputs")
    }
    assert len(shown) == 8 and all(len(outputs) == 1 for outputs in shown.values())
    for source, (output,) in shown.items():
        if ".plot(" in source:
            assert base64.b64decode(output["image/png"]).startswith(b"\x89PNG")
    texts = {source: output.get("text/html") for source, (output,) in shown.items()}
    assert "<th>saves</th>" in texts["found"] and "Suggested k: " in texts["found"]
    assert "3 medoids for 178 rows" in texts["model"] and "commonest “cultivar”" in texts["model"]
    assert "<th>cultivar</th>" in texts["model.medoids()"]
    page = html.unescape(re.match(r'<iframe srcdoc="([^"]*)" sandbox', texts["model.report()"])[1])
    assert "<h1>178 rows in 3 clusters</h1>" in page
    assert not list(folder.iterdir())


def test_users_text_stays_text():
    costs = pd.DataFrame({"<script>": [0, 5], "b": [5, 0]})
    model = dkmed.KMedoids(2, metric="costs").fit(costs)
    for shown in (model, dkmed.sweep(costs, [1, 2], metric="costs")):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script>" not in shown._repr_html_()
    with sklearn.config_context(display="text"):
        assert list(model._repr_mimebundle_()) == ["text/plain"]
