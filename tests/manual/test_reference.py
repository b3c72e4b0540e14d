"""The reference covers the product, and what points to the manual finds it."""

import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
import typer
from pydantic import BaseModel, ValidationError

import jaxesg
from jaxesg.app.cli import app
from jaxesg.app.runfile.spec import Spec

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "docs/reference"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def code_words(text):
    """The words that stand in backticks."""
    return {word for span in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"[\w-]+", span)}


def sections_in(annotation):
    """Every section of a run file that can occur in a value of this type, however deep."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
        inner = [field.annotation for field in annotation.model_fields.values()]
        inner.append(annotation.__annotations__.get("__pydantic_extra__"))
    else:
        inner = get_args(annotation)
    for part in inner:
        yield from sections_in(part)


@pytest.mark.parametrize("name", Spec.model_fields)
def test_each_run_file_key_is_listed_under_its_section(name):
    pages = "".join(page.read_text() for page in REFERENCE.glob("run-file/*.md"))
    parts = re.findall(r"^## (.+)\n((?:(?!#+ Run file|## ).*\n)*)", pages, re.M)
    listed = {heading.strip("`[]").removesuffix(".NAME"): code_words(text) for heading, text in parts}
    keys = {key for part in sections_in(Spec.model_fields[name].annotation) for key in part.model_fields}
    if keys:
        assert not keys - listed[name] - listed["Keys for reading tables"]
    else:
        assert name in listed["Top level"]


def test_the_keys_under_an_index_s_own_name_are_found():
    keys = {key for section in sections_in(Spec) for key in section.model_fields}
    assert {"min_moneyness", "level_column", "default_premium", "v0"} <= keys


@pytest.mark.parametrize("page", [p for p in PAGES if "```toml" in p.read_text()], ids=lambda p: p.stem)
def test_the_toml_on_a_page_is_valid_but_for_what_it_leaves_out(page):
    for block in re.findall(r"^```toml\n(?!--8<--)(.*?)^```", page.read_text(), re.S | re.M):
        equity = {"equity": {"model": "black-scholes", "sigma": 0.2}}
        try:
            Spec.model_validate({"curve": {"flat": 0.02}, "indices": equity} | tomllib.loads(block))
        except ValidationError as error:
            assert {found["type"] for found in error.errors()} == {"missing"}, error


def test_each_command_flag_and_example_is_listed():
    text = (REFERENCE / "commands.md").read_text()
    group = typer.main.get_command(app)
    context = typer.Context(group)
    commands = {name: group.get_command(context, name) for name in group.list_commands(context)}
    options = [option for command in (group, *commands.values()) for option in command.params]
    flags = {flag for option in options for flag in option.opts if flag.startswith("-")}
    examples = {path.parent.name for path in ROOT.glob("jaxesg/app/examples/*/run.toml")}

    first_cells = code_words("\n".join(re.findall(r"^\| (.+?) \|", text, re.M)))
    assert {"scr", "--checkpoint", "g2"} <= {*commands, *flags, *examples} <= first_cells
    assert set(re.findall(r"^## `(.+)`", (REFERENCE / "json.md").read_text(), re.M)) == {*commands} - {
        "run"
    }


def test_each_public_name_is_in_the_api_reference_once():
    text = "".join(page.read_text() for page in REFERENCE.glob("api/*.md"))
    assert sorted(re.findall(r"^::: jaxesg\.(\w+)$", text, re.M)) == sorted(jaxesg.__all__)


def test_each_generated_table_is_shown_once():
    shown = re.findall(r'^--8<-- "docs/figures/(.+)"', "".join(page.read_text() for page in PAGES), re.M)
    assert sorted(shown) == sorted(path.name for path in ROOT.glob("docs/figures/*.md"))


def test_the_files_that_pages_and_code_name_exist():
    folders = ("jaxesg", "tests", "benchmarks")
    sources = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    named = re.compile(r"(?<![\w/;])(?:docs|tests|benchmarks|jaxesg)/[\w/-]+\.(?:md|py)\b")
    missing = {
        (str(path.relative_to(ROOT)), target)
        for path in [*PAGES, *sources]
        for target in named.findall(path.read_text())
        # A capital letter marks a pattern, and a benchmark names the table that it will write.
        if target.islower() and "/figures/" not in target and not (ROOT / target).exists()
    }
    assert not missing


def test_the_links_in_the_readme_lead_to_files():
    targets = re.findall(r'(?:\]\(|src=")(?!https:)([^)"#]+)', (ROOT / "README.md").read_text())
    assert targets and all((ROOT / target).exists() for target in targets)


def test_the_figures_in_the_readme_are_those_of_the_generated_tables():
    section = (ROOT / "README.md").read_text().split("## Speed and accuracy")[1].split("\n## ")[0]
    quoted = [
        (" ".join(figure.split()), re.search(r"docs/figures/[\w-]+\.md", item)[0])
        for item in section.split("\n- ")
        for figure in re.findall(r"\*\*([^*]+)\*\*", item)
    ]
    assert quoted
    for figure, table in quoted:
        assert f"| {figure} |" in (ROOT / table).read_text().replace("*", ""), (figure, table)
