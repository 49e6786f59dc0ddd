import re
import runpy
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


@pytest.mark.manual
@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if "```python" in text])
def test_the_examples_on_a_page_run(name, command):
    """Commands that name a file of the reader's own are left out."""
    names = {"__name__": "page"}
    for block in re.findall(r"```python\n(.*?)```", PAGES[name], re.DOTALL):
        exec(compile(block, name, "exec"), names)
    for line in re.findall(r"^dhp (\w+ (?:example|cases\.dhp).*)", PAGES[name], re.MULTILINE):
        assert command(*shlex.split(line))
    assert "dhp" in names


@pytest.mark.manual
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.setenv("DHP_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    done = nbclient.execute(nbformat.read(path, 4), cwd=tmp_path, timeout=900)
    assert any("image/png" in output.get("data", {}) for cell in done.cells for output in cell.get("outputs", []))


def test_the_reference_pages_match_the_code():
    for name, page in runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["PAGES"].items():
        assert PAGES[name] == page(), "Run python docs/make_reference.py"


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name]):
        path = (ROOT if name == "README.md" else ROOT / "docs") / (target or name)
        assert path.exists()
        titles = re.findall(r"^#+ (.*)", PAGES.get(path.name, ""), re.MULTILINE)
        assert anchor in ["", *(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)]
