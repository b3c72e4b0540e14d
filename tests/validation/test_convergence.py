import json
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from report_samples import printed

import jaxesg
from jaxesg.app.commands.convergence.studies import Case, standard_study, study
from jaxesg.app.render.json import to_json
from jaxesg.errors import InputError, ParameterError
from jaxesg.simulation.dynamics import AbstractDynamics, AbstractObserver
from jaxesg.simulation.stepper import AbstractStepper
from jaxesg.validation.convergence import convergence
from jaxesg.validation.orders import fit_slope

pytestmark = pytest.mark.slow


def growth(t, x, p):
    return [p["mu"] * x[0]]


def shocks(t, x, p):
    return [[p["sigma"] * x[0]]]


def gbm(mu, sigma):
    return jaxesg.SDE(growth, shocks, [1.0], {"mu": mu, "sigma": sigma})


class Shown(AbstractObserver):
    def __call__(self, state):
        return state


class IntegralStep(AbstractStepper):
    loading: float
    length: float

    normals = 2
    drivers = 1

    def step(self, state, normals, time):
        end = state[0] + self.length**0.5 * normals[0]
        return end, state[1] + self.length * (state[0] + end) / 2 + self.loading * normals[1]


class IntegratedBrownian(AbstractDynamics):
    """W and its integral, whose variance at time 1 is 1/3. The step is exact if `bridge` is 1."""

    bridge: float
    root: object = eqx.field(static=True, default=jnp.sqrt)

    schemes = ("exact",)

    def initial_state(self):
        return jnp.zeros(()), jnp.zeros(())

    def stepper(self, scheme, length, measure):
        return IntegralStep(self.bridge * self.root(length**3 / 12), length)

    def observer(self, time, terms):
        return Shown()


@pytest.fixture(scope="module")
def gbm_study(tmp_path_factory):
    reports = []
    result = standard_study(tmp_path_factory.mktemp("gbm"), lambda *r: reports.append(r), ["gbm"])
    assert reports == sorted(reports) and reports[-1][0] == reports[-1][1]
    return result


def test_gbm_has_the_textbook_orders(gbm_study):
    measured = {row["scheme"]: (row["strong"], row["weak"]) for row in to_json(gbm_study)["orders"]}
    theory = {"euler": (0.5, 1), "milstein": (1, 1), "weak2": (1, 2)}
    assert measured == {scheme: pytest.approx(orders, abs=0.15) for scheme, orders in theory.items()}


def test_the_study_is_plain_json_with_a_table_and_two_pictures(gbm_study):
    result = json.loads(json.dumps(to_json(gbm_study), allow_nan=False))
    table = printed("convergence", gbm_study)
    assert "milstein" in table and "±" in table
    assert len(result["pictures"]) == 2
    for picture in result["pictures"]:
        assert Path(picture).read_bytes().startswith(b"\x89PNG")


def test_matplotlib_is_loaded_only_to_draw():
    code = "import sys, jaxesg.app.commands.convergence; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_errors_against_a_solution_are_eulers_known_ones():
    mu, sigma = 0.5, 0.4

    def solution(t, w):
        return [jnp.exp((mu - sigma**2 / 2) * t + sigma * w[0])]

    result = convergence(
        gbm(mu, sigma), ["euler"], years=2, levels=4, payoff=lambda x: x[0], solution=solution
    )["euler"]
    h = np.array(result.steps)
    deviation = math.exp(2 * mu) * math.sqrt(math.expm1(2 * sigma**2))
    bias = math.exp(2 * mu) - (1 + mu * h) ** (2 / h)
    square = ((1 + mu * h) ** 2 + sigma**2 * h) ** (2 / h) + math.exp(4 * mu + 2 * sigma**2)
    product = math.exp(2 * mu) * (1 + mu * h + sigma**2 * h) ** (2 / h)
    # The unit is the sample's deviation at the last step, which is 3% under the true one.
    np.testing.assert_allclose(result.weak.errors, bias / deviation, rtol=0.06)
    np.testing.assert_allclose(
        result.strong.errors, np.sqrt(square - 2 * product) / deviation, rtol=0.06
    )


def test_milstein_falls_to_one_half_when_noise_does_not_commute():
    # X2 is the integral of W1 dW2, and its error is the Levy areas that the scheme leaves out.
    area = jaxesg.SDE(lambda t, x, p: [0.0, 0.0], lambda t, x, p: [[1.0, 0.0], [0.0, x[0]]], [0.0, 0.0])
    result = convergence(area, ["milstein"], paths=20_000, levels=4, payoff=lambda x: x[1])["milstein"]
    assert result.strong.value == pytest.approx(0.5, abs=0.03)
    # Halving a step h adds areas of variance h / 8 in all, and X2 has variance 1/2.
    np.testing.assert_allclose(result.strong.errors, np.sqrt(np.array(result.steps) / 4), rtol=0.05)


def test_time_runs_on_through_the_shorter_steps():
    ramp = jaxesg.SDE(lambda t, x, p: [t], lambda t, x, p: [[0.0]], [0.0])
    result = convergence(ramp, ["euler"], years=2, paths=1_000, levels=3, payoff=lambda x: x[0])["euler"]
    # Euler's sum is 2 - h, and a quantity without risk is measured against its size.
    np.testing.assert_allclose(result.weak.errors, np.array(result.steps) / 2 / (2 - 1 / 16))
    assert result.weak.value == pytest.approx(1.0)


def test_a_bias_under_the_noise_gets_no_order(tmp_path):
    hidden = study(
        {"gbm": Case(gbm(0.01, 0.2), {"schemes": ["euler"], "paths": 1_000, "levels": 4})}, tmp_path
    )
    (row,) = to_json(hidden)["orders"]
    assert row["weak"] is None and "noise hides" in row["weak_note"]
    assert "bias <" in printed("convergence", hidden)
    assert row["strong"] == pytest.approx(0.5, abs=0.15)
    clear = convergence(gbm(0.5, 0.2), ["euler"], paths=3_000, levels=4)["euler"]
    assert clear.weak.value == pytest.approx(1.0, abs=0.15)


def test_an_exact_stepper_shows_no_bias_and_a_slightly_wrong_one_does():
    options = {"steps_per_year": 1, "levels": 3, "paths": 400_000, "means": {"x2 squared move": 1 / 3}}
    exact = convergence(IntegratedBrownian(1.0), **options)["exact"]
    assert not exact.bias.measurable and exact.bias.bound < 0.02 and exact.bias.known_mean_bound < 0.02
    assert exact.weak.value is None and "no measurable bias" in exact.weak.note
    assert exact.strong.value is None and "cannot share" in exact.strong.note

    # The variance of the integral is 2.4% too small at one step a year.
    wrong = convergence(IntegratedBrownian(0.95), **options)["exact"]
    assert wrong.bias.measurable and wrong.weak.quantity == "x2 squared move"
    gap = (1 - 0.95**2) / 12 * (1 - 1 / 4) / (math.sqrt(2) / 3)
    assert wrong.weak.errors[0] == pytest.approx(gap, abs=4 * wrong.weak.se[0])
    assert wrong.weak.value is None and "take more paths" in wrong.weak.note

    # Every level agrees with the next, so only the known mean can tell.
    astray = convergence(IntegratedBrownian(1.0), **options | {"means": {"x2 squared move": 0.35}})
    assert astray["exact"].bias.measurable and astray["exact"].bias.wrong_limit == ("x2 squared move",)


def test_a_stepper_may_need_its_length_as_a_plain_number():
    traced = IntegratedBrownian(0.5)
    first, second = (
        convergence(model, levels=3, paths=1_000)["exact"]
        for model in (traced, replace(traced, root=math.sqrt))
    )
    np.testing.assert_allclose(first.weak.errors, second.weak.errors, rtol=1e-9)


def test_an_economy_is_tested_on_its_own_prices():
    economy = jaxesg.Economy(jaxesg.HullWhite(jaxesg.FlatCurve(0.02), a=0.5, sigma=0.02))
    results = convergence(economy, ["exact", "euler"], years=2, steps_per_year=1, levels=6, paths=20_000)
    assert not results["exact"].bias.measurable and results["exact"].bias.known_mean_bound < 0.01
    # With additive noise Euler's scheme is Milstein's.
    assert results["euler"].strong.value == pytest.approx(1.0, abs=0.15)
    assert results["euler"].weak.value == pytest.approx(1.0, abs=0.15)
    assert results["euler"].bias.measurable and not results["euler"].bias.wrong_limit


def test_intervals_cover_the_true_slope():
    steps, generator = 0.5 ** np.arange(6), np.random.default_rng(1)
    se = steps**1.5 / 60
    covered = []
    for _ in range(1_000):
        errors = steps**2 + se * generator.normal(size=6)
        slope = fit_slope(steps, errors, se, errors > 4 * se)
        covered.append(slope.low < 2 < slope.high)
    assert 0.93 < np.mean(covered) < 0.98


def test_no_slope_is_fitted_across_a_change_of_sign():
    steps, clear = 0.5 ** np.arange(4), np.ones(4, bool)
    assert fit_slope(steps, steps * [1, 1, -1, -1], steps / 100, clear) is None


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("levels", 2),
        ("paths", 10),
        ("years", 0.5),
        ("steps_per_year", 0),
        ("schemes", ["qe"]),
        ("schemes", "euler"),
        ("schemes", []),
        ("measure", "physical"),
        ("means", {"x9": 1.0}),
        ("means", {"x1": math.nan}),
        ("payoff", lambda x: x),
        ("solution", lambda t, w: [t, t]),
    ],
)
def test_bad_input_is_named(key, value):
    with pytest.raises(ParameterError) as caught:
        convergence(gbm(0.1, 0.2), **{"schemes": ["euler"], "levels": 4, key: value})
    assert caught.value.name == key


def test_an_unknown_model_is_named(tmp_path):
    with pytest.raises(ParameterError, match="did you mean 'heston'"):
        standard_study(tmp_path, models=["hestn"])


def test_paths_that_overflow_are_refused():
    with pytest.raises(InputError, match="overflowed"):
        convergence(gbm(1e200, 0.2), ["euler"], levels=4)
