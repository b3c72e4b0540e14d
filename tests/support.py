"""Builders and assertions that several test files share."""

import json
from contextlib import contextmanager

import jax
import numpy as np
from typer.testing import CliRunner

import jaxesg
from jaxesg.app.cli import app
from jaxesg.app.examples import example_file
from jaxesg.io.policy_data import read_mortality

EXAMPLE = example_file("life-2014").parent
MORTALITY = read_mortality(EXAMPLE / "mortality.csv")
# The economy of a small run file, which compiles quickly. Keys that follow at once are the index's.
SMALL_ECONOMY = """
[curve]
flat = 0.02
[rates]
model = "hull-white"
a = 0.1
sigma = 0.01
[indices.equity]
model = "black-scholes"
spot = 100.0
sigma = 0.2
"""


def new_business(initial_equity):
    points = jaxesg.ModelPoints(
        entry_age=50, term=np.arange(1, 11), count=1000, sum_assured=20, guaranteed_rate=0.0175
    )
    return jaxesg.Insurer(points, MORTALITY, initial_equity=initial_equity, stock_share=0.05)


def heston_economy(v0, kappa, theta, sigma, rho, rate=0.0, **others):
    index = jaxesg.Heston(spot=100, v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho, **others)
    return jaxesg.Economy(jaxesg.DeterministicRates(jaxesg.FlatCurve(rate)), {"equity": index})


def assert_mean(sample, expected, paths_per_draw=1, errors=4.0):
    """The sample's mean over paths is within so many standard errors of what is expected."""
    sample = np.asarray(sample)
    draws = sample.reshape(-1, paths_per_draw, *sample.shape[1:]).mean(axis=1)
    se = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    assert_estimate(jaxesg.Estimate(draws.mean(axis=0), se), expected, errors)


def assert_estimate(estimate, expected, errors=4.0):
    gap = np.abs(np.asarray(estimate.value) - expected)
    assert np.all(gap <= errors * np.asarray(estimate.se) + 1e-12), (estimate, expected)


def finite_difference(function, values, name, step):
    """The derivative in each entry of `values[name]`, by a five-point central difference."""
    base = np.asarray(values[name], dtype=float)
    slopes = []
    for position in np.ndindex(base.shape):
        bump = np.zeros_like(base)
        bump[position] = step * max(abs(base[position]), 1e-2)
        a, b, c, d = (np.asarray(function(values | {name: base + n * bump})) for n in (-2, -1, 1, 2))
        slopes.append((a - 8 * b + 8 * c - d) / (12 * bump[position]))
    return np.stack(slopes, axis=-1).reshape(slopes[0].shape + base.shape)


@contextmanager
def compilations_of(function):
    """A list that gains an entry whenever a function of that name is compiled or loaded."""
    found = []

    def note(event, *_, fun_name="", **__):
        if event.endswith("backend_compile_duration") and fun_name == f"jit({function})":
            found.append(event)

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


def invoke(*arguments, status=0):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code in np.atleast_1d(status), result.stderr
    return result


def as_json(*arguments, status=0):
    return json.loads(invoke(*arguments, "--json", status=status).stdout)


def sets(*changes):
    return [word for change in changes for word in ("--set", change)]
