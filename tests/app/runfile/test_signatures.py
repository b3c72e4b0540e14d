"""Keys come from signatures, and the objects that they build refuse bad values by the key's name."""

import pickle
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pytest
from pydantic import ValidationError

from jaxesg import InputError, Run
from jaxesg.app.runfile.section import Section
from jaxesg.app.runfile.signatures import with_keys
from jaxesg.numerics.checks import Matrix, Numbers


@dataclass
class Model:
    level: Numbers
    steps: int = 3
    names: tuple[str, ...] = ("a",)
    terms: Sequence[float] | None = None
    matrix: Matrix | None = None
    style: Literal["plain", "rich"] = "plain"
    factors: Mapping[str, float] = field(default_factory=dict)


@with_keys(Model)
class ModelSection(Section):
    label: str = "own"


def test_a_signature_gives_the_keys_their_types_and_their_defaults():
    defaults = {"label": "own", "steps": 3, "names": ["a"], "style": "plain", "factors": {}}
    assert ModelSection(level=1).given() == defaults | {"level": 1.0}
    section = ModelSection(level=1, steps=1e3, names=["b"], terms=5)
    assert section.build(Model, style="rich") == Model(1.0, 1000, ("b",), (5.0,), style="rich")


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"level": [1.0]},
        *({"level": 1} | bad for bad in ({"steps": 1.5}, {"names": "a"}, {"matrix": [1]})),
    ],
)
def test_a_value_of_another_type_is_refused(keys):
    with pytest.raises(ValidationError):
        ModelSection(**keys)


def test_an_argument_that_toml_cannot_hold_must_be_left_out():
    def builder(progress: object, size: int = 1): ...

    with pytest.raises(TypeError, match="cannot give an argument of type"):
        with_keys(builder)(Section)
    assert list(with_keys(builder, without=["progress"])(Section).model_fields) == ["size"]


@pytest.mark.parametrize(
    ("key", "value", "use"),
    [
        ("scenarios.measure", "real", lambda run: run),
        ("scenarios.sampler", "sobel", lambda run: run),
        ("output.decimal", ";", lambda run: run.file_style),
        ("output.dates", "day", lambda run: run.file_style),
        ("output.rate_unit", "%", lambda run: run.file_style),
        ("stresses.fall.curve_shock", "dwn", lambda run: run.stresses),
        ("calibration.equity.forwards", "party", lambda run: run.quotes),
        ("calibration.rates.objective", "vols", Run.calibrate),
        ("calibration.rates.stability", -1, Run.calibrate),
        ("validation.significance", 0.9, lambda run: run),
    ],
)
def test_a_bad_value_is_blamed_on_its_key(key, value, use):
    with pytest.raises(InputError, match=rf"run\.toml \(as overridden\): {key} (must|cannot) "):
        use(Run.example("life-2014", {key: value}))


def test_a_method_ignores_the_keys_of_the_others():
    changes = {"capital.method": "nested", "capital.criterion": "none", "capital.degree": -1}
    assert Run.example("life-2014", changes).capital_method.name == "nested"


def test_no_default_is_recorded_for_a_premium_that_the_equilibrium_sets():
    recorded = Run.example("hull-white").file.spec.with_defaults()
    assert "equilibrium" in recorded and "lambda_r" not in recorded["rates"]
    assert not any("risk_premium" in index for index in recorded["indices"].values())
    with pytest.raises(
        InputError, match=r"rates\.lambda_r cannot be given, since \[equilibrium\] sets it"
    ):
        _ = Run.example("hull-white", {"rates.lambda_r": 0.0}).economy


REGISTERING = """
import dataclasses, jaxesg
from jaxesg.capital.choice import METHODS
from jaxesg.models import registry
from jaxesg.models.hull_white import HullWhite

class HoLee(HullWhite):
    name = "ho-lee"
    def __init__(self, curve, *, volatility: float = 0.02):
        super().__init__(curve, a=1e-4, sigma=volatility)

@dataclasses.dataclass(frozen=True, kw_only=True)
class Repeated(METHODS["nested"]):
    name = "repeated"
    outer: int = 5000
    rounds: int = 2

registry.RATES += (HoLee,)
METHODS["repeated"] = Repeated
changes = {"rates": {"model": "ho-lee"}, "capital": {"method": "repeated", "rounds": 3}}
run = jaxesg.Run.example("life-2014", changes | {"curve": {"flat": 0.02}})
print(run.economy.rates.sigma, run.capital_method.rounds, run.capital_method.outer)
"""


def test_a_model_or_a_method_needs_only_to_be_registered():
    done = subprocess.run(
        [sys.executable, "-c", REGISTERING], capture_output=True, text=True, check=False
    )
    assert done.stdout.split() == ["0.02", "3", "5000"], done.stderr


def test_a_run_can_be_pickled():
    run = Run.example("g2", {"rates.a": 0.25})
    assert pickle.loads(pickle.dumps(run)).economy.rates.a == 0.25
