"""The reference for Python, and the example notebook."""

import re
import runpy
import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from exotherm.config.loader import load_rig
from support import ROOT

EXAMPLES = ROOT / "docs" / "examples"


def test_the_reference_is_up_to_date():
    script = runpy.run_path(str(ROOT / "docs" / "python.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), "python docs/python.py"


def test_the_references_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    introduction = runpy.run_path(str(ROOT / "docs" / "python.py"))["INTRODUCTION"]
    exec("\n".join(re.findall(r"```python\n(.*?)```", introduction, re.S)), names := {})
    assert names["run"].law == "P"


def test_the_notebook_is_shipped_without_outputs_and_runs_in_a_fresh_kernel(tmp_path, monkeypatch):
    for name in ("fit", "notebook"):
        shutil.copytree(EXAMPLES / name, tmp_path / name)
    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path / "jupyter"))
    folder = tmp_path / "notebook"
    notebook = nbformat.read(folder / "tour.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    NotebookClient(notebook, timeout=200, startup_timeout=200).execute(cwd=folder)
    for cell in code[1:]:
        (shown,) = cell.outputs
        plotted = cell.source.endswith(".plot()")
        assert "image/png" in shown.data if plotted else "<table>" in shown.data["text/html"]
    fitted = load_rig(folder / "fitted.toml").plant
    found = fitted.parameters["gain"], fitted.parameters["tau"], fitted.measurements["T"].delay
    assert found == pytest.approx((1.6, 240, 18), rel=0.03)
