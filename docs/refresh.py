"""Redraw the guide's pictures from its own samples, and store the notebooks' outputs."""

import os
import re
import shutil
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parent.parent


def redraw(page: Path) -> None:
    """Run a page's Python in a spare folder, and keep the pictures that the page shows."""
    text, names = page.read_text(encoding="utf-8"), {}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            exec(code, names)
        for picture in re.findall(r"\]\(\.\./images/(.*?)\)", text):
            shutil.copy(picture, ROOT / "docs" / "images")
        if Path("sensors.csv").exists():  # The README's example.
            shutil.copy("sensors.csv", ROOT / "examples")
        os.chdir(ROOT)


def store_outputs(path: Path) -> None:
    """Run a notebook in place, and drop its stderr, where warnings name paths."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for page in sorted(ROOT.glob("docs/guide/*.md")):
        redraw(page)
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        store_outputs(path)
