"""The manual's samples run, its links resolve, and it names everything public."""

import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ltrnn_numba
from ltrnn_numba._cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("page", [name for name in PAGES if "```python" in TEXTS[name]])
@pytest.mark.slow
def test_samples_run(page, tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", TEXTS[page], re.DOTALL):
        if language == "python":
            exec(code, names)
        for arguments in re.findall(r"^ltrnn (.*)", code, re.MULTILINE):
            assert main(arguments.split()) == 0
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXTS[path.name], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_api_page_names_everything_public():
    modules = [
        x for x in vars(ltrnn_numba).values() if inspect.ismodule(x) and hasattr(x, "__all__")
    ]
    names = [name for module in (ltrnn_numba, *modules) for name in module.__all__]
    names += inspect.signature(ltrnn_numba.solve).parameters
    names += [name for name in dir(ltrnn_numba.solve([[0]], [1], (1,))) if name[0] != "_"]
    assert [name for name in names if not re.search(rf"`{name}\b", TEXTS["api.md"])] == []
