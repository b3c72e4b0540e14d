import re
from importlib import import_module
from pathlib import Path

import pytest
from pydantic import BaseModel

import jaxesg

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PYTHON = re.compile(r"```python\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if PYTHON.search(p.read_text())], ids=lambda p: p.name
)
def test_the_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(PYTHON.findall(page.read_text())), {"__name__": "example"})
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed.lower()


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_run_file_key_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    modules = [import_module(f"jaxesg.app.{file.stem}") for file in ROOT.glob("jaxesg/app/*schema.py")]
    sections = [
        s for m in modules for s in vars(m).values() if isinstance(s, type) and issubclass(s, BaseModel)
    ]
    keys = {key for section in sections if section is not BaseModel for key in section.model_fields}
    assert len(keys) > 100
    assert not {key for key in keys if not re.search(rf"[`.\[]{key}([`.\]]| =)", text)}


def test_every_public_name_has_a_docstring():
    assert all(getattr(jaxesg, name).__doc__ for name in jaxesg.__all__)
