import re
from pathlib import Path

import pytest
from pydantic import BaseModel

import jaxesg
from jaxesg.app import curve_schema, history_schema, model_schema, schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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
    pages = ("run-file", "curves", "option-chains", "history", "danish-model", "five-factor-model")
    text = "".join((ROOT / f"docs/{page}.md").read_text() for page in pages)
    sections = [
        s
        for s in (vars(schema) | vars(model_schema) | vars(history_schema) | vars(curve_schema)).values()
        if isinstance(s, type) and issubclass(s, BaseModel)
    ]
    keys = {key for section in sections if section is not BaseModel for key in section.model_fields}
    assert not {key for key in keys if not re.search(rf"[`.\[]{key}([`.\]]| =)", text)}


def test_every_public_name_has_a_docstring():
    assert all(getattr(jaxesg, name).__doc__ for name in jaxesg.__all__)
