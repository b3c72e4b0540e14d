"""Programs and run files that were written for a release keep working.

api.json has each public name with its arguments, as [name, kind, has a default], and each flag.
"""

import inspect
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
import typer
from run_file_keys import keys_of, readings

import jaxesg
from jaxesg.app.cli import app
from jaxesg.app.runfile.spec import Spec

RELEASE = Path(__file__).parent / "0.1.0"
API = json.loads((RELEASE / "api.json").read_text())
KEYS = json.loads((RELEASE / "run_file_keys.json").read_text())


def released_calls(arguments):
    """The extremes of what a release allowed: all or the fewest arguments, by position or by name."""
    named = [argument for argument in arguments if not argument[1].startswith("VAR")]
    for given in (named, [argument for argument in named if not argument[2]]):
        for positional in ({"POSITIONAL_ONLY"}, {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"}):
            ordered = [name for name, kind, _ in given if kind in positional]
            yield ordered, {name: name for name, _, _ in given if name not in ordered}


def faults(name, arguments):
    owner, _, member = name.partition(".")
    if owner not in jaxesg.__all__:
        yield "is not public"
        return
    thing = getattr(jaxesg, owner)
    if member and not hasattr(thing, member):
        if not (is_dataclass(thing) and member in (field.name for field in fields(thing))):
            yield "is gone"
        return
    for ordered, named in released_calls(arguments) if arguments is not None else ():
        try:
            bound = inspect.signature(getattr(thing, member) if member else thing).bind(
                *ordered, **named
            )
        except TypeError as error:
            yield str(error)
        else:  # each argument's value is its released name
            yield from (
                f"takes {v} as {k}" for k, v in bound.arguments.items() if v in ordered and v != k
            )


def test_every_public_name_takes_its_arguments():
    names = {name: arguments for name, arguments in API.items() if " " not in name}
    assert {f"{name}: {fault}" for name in names for fault in faults(name, names[name])} == set()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("CIR.absent", None),
        ("FlatCurve", [["level", "POSITIONAL_OR_KEYWORD", False]]),
        ("FlatCurve", [["rate", "POSITIONAL_OR_KEYWORD", True]]),
        ("Run.example", [["changes", "POSITIONAL_OR_KEYWORD", True]]),
    ],
)
def test_a_broken_name_would_be_noticed(name, arguments):
    assert list(faults(name, arguments))


def test_every_command_has_its_flags():
    group = typer.main.get_command(app)
    root = group.make_context("jaxesg", [], resilient_parsing=True)
    for _, name, flag in (line.split() for line in API if " " in line):
        command = group.get_command(root, name)
        context = command.make_context(name, [], parent=root, resilient_parsing=True)
        assert any(flag in option.opts for option in command.get_params(context)), (name, flag)


def test_every_run_file_key_reads_as_it_did():
    now = dict(keys_of(Spec))
    assert KEYS.keys() - now.keys() == set()
    for key, then in KEYS.items():
        values = [value for value, _ in then["reads"]]
        assert json.dumps(readings(now[key], values)) == json.dumps(then["reads"]), key


def test_every_run_file_key_keeps_its_default():
    now = dict(keys_of(Spec))
    for key, then in KEYS.items():
        if "default" in then:
            assert not now[key].is_required(), key
        # None stood for the default of the constructor, which may now be filled in.
        if then.get("default") is not None:
            assert readings(now[key], [now[key].default])[0][1] == then["default"], key


def test_no_released_table_needs_a_new_key():
    tables = {key.rpartition(".")[0] for key in KEYS}
    needed = {key for key, field in keys_of(Spec) if field.is_required()}
    assert {key for key in needed - KEYS.keys() if key.rpartition(".")[0] in tables} == set()


@pytest.mark.parametrize(
    "path", sorted(RELEASE.glob("examples/*/run.toml")), ids=lambda p: p.parent.name
)
def test_a_released_example_builds_its_economy(path):
    run = jaxesg.Run.from_file(path)
    assert 0.5 < run.curve.discount(1.0) < 1.1
    assert run.economy.parameters()
