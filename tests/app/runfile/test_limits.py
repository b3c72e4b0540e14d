"""Run files that would take minutes or gigabytes are refused unread."""

from functools import reduce
from pathlib import Path

import pytest
import tomlkit
from hypothesis import given
from hypothesis import strategies as st
from support import invoke, sets

import jaxesg
from jaxesg.app.runfile.document import beyond_limits

pytestmark = pytest.mark.usefixtures("elsewhere")

LONG_KEY = ".".join(["a"] * 40_000)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (f"{LONG_KEY} = 1", 16),
        (f"[{LONG_KEY}]", 16),
        (" . ".join(['"a#"', "'b'"] * 20_000) + " = 1", 16),
        ("seed = " + "[\n" * 5000 + "]" * 5000, 16),
        ("seed = " + "{a=" * 5000 + "1" + "}" * 5000, 16),
        ("#" * 2_000_001, "2,000,000"),
        ("".join(f"indices.i{n} = {{model='black-scholes', sigma=0.2}}\n" for n in range(500)), 100),
        ("".join(f"[credit.classes.c{n}]\n" for n in range(500)), 100),
        ("".join(f"stresses.s{n}.curve_shock = 'up'\n" for n in range(500)), 200),
    ],
    ids=range(9),
)
def test_a_file_past_a_limit(text, limit):
    Path("run.toml").write_text(f"curve.flat = 0.02\n{text}")
    message = invoke("run", "run.toml", status=2).stderr
    assert f"limit of {limit}" in message and len(message) < 200


@pytest.mark.parametrize(
    "change",
    [f"{LONG_KEY}=1", f"curve={{{LONG_KEY}=1}}", "seed=" + "[" * 5000 + "]" * 5000],
    ids=range(3),
)
def test_an_override_past_a_limit(change):
    message = invoke("curve", "--example", "g2", *sets(change), status=2).stderr
    assert "limit of 16" in message and len(message) < 300


def test_a_deep_change_from_python():
    with pytest.raises(jaxesg.InputError, match="limit of 16"):
        jaxesg.Run.example("g2", {"seed": reduce(lambda inner, _: [inner], range(5000), 1)})


@given(st.text("\"'\\#[{.a\n ", max_size=8), st.booleans())
def test_what_stands_in_strings_and_comments_neither_counts_nor_hides_anything(text, multiline):
    filler = text + "[a." * 20 + text
    toml = f"key = {tomlkit.string(filler, multiline=multiline).as_string()} # {'[a.' * 20}'\n"
    assert beyond_limits(toml) is None
    assert "limit of 16" in beyond_limits(toml + "b." * 20 + "b = 1")
