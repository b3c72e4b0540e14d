"""Stressed sets, the certainty equivalent and the rescaling."""

import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL_ECONOMY, as_json, assert_mean, invoke, sets

import jaxesg
from jaxesg import Stress
from jaxesg.models.credit import Credit
from jaxesg.models.credit.rating_class import RatingClass
from jaxesg.models.inflation import JarrowYildirim

pytestmark = pytest.mark.usefixtures("elsewhere")

RUN = f"""seed = 5
{SMALL_ECONOMY}
dividend_yield = 0.03
[scenarios]
paths = 2000
years = 4
terms = [5]
chunk = 512
[stresses.rates]
curve_shift = 0.01
[stresses.crash]
level_factor.equity = 0.6
volatility_factor.equity = 1.5
parameters.equity.dividend_yield = 0.05
"""
YEARS = np.arange(5.0)
CURVE = jaxesg.FlatCurve(0.02)
SPOT = np.expm1(0.02)


@pytest.fixture
def run(elsewhere, monkeypatch):
    monkeypatch.setattr("jaxesg.app.pipeline.report_html", lambda *_: "")  # drawing is slow
    Path("run.toml").write_text(RUN)
    return jaxesg.Run.from_file("run.toml")


def by_path(file):
    table = pd.read_parquet(file)
    return {name: table[name].to_numpy().reshape(-1, len(YEARS)) for name in table}


def about(file):
    return json.loads(pq.read_schema(file).metadata[b"jaxesg"])["run"]["set"]


@pytest.mark.slow
def test_stressed_sets_share_the_noise_and_price_their_own_inputs(run):
    results = as_json("run", "run.toml", "-o", ".")
    assert results["validate"]["stresses_passed"]
    assert results["validate"]["stresses"]["crash"]["significance"] == 0.005
    base, rates, crash = map(by_path, results["simulate"]["files"])
    assert about("scenarios-crash.parquet")["stress"] == "crash"

    # A Gaussian short rate moves with its curve, so every path's deflator changes by the same factor.
    shifted = (1 + SPOT + 0.01) ** -YEARS
    assert np.allclose(rates["deflator"] / base["deflator"], shifted / np.exp(-0.02 * YEARS), rtol=1e-12)
    assert_mean(rates["deflator"] * rates["zcb_5"], (1 + SPOT + 0.01) ** -(YEARS + 5), 2)

    def brownian(paths, sigma):
        return (np.log(paths["equity_tr"] / paths["cash"]) + sigma**2 * YEARS / 2) / sigma

    np.testing.assert_allclose(brownian(crash, 0.3), brownian(base, 0.2), atol=1e-12)
    assert np.all(crash["equity_tr"][:, 0] == 1)
    assert_mean(crash["deflator"] * crash["equity"], 60 * np.exp(-0.05 * YEARS), 2)
    assert as_json("repeat", ".")["identical"]


@pytest.mark.slow
def test_a_set_that_missed_its_stress_would_fail(run, monkeypatch):
    missed = {"rates": jaxesg.validate(run.stresses["rates"], run.simulate())}
    monkeypatch.setattr("jaxesg.app.commands.validate.validate_stresses", lambda *_: missed)
    assert "Stressed sets: FAILED" in invoke("validate", "run.toml", status=1).stdout


def test_the_certainty_equivalent_earns_the_forward_rate(run):
    changes = sets("scenarios.certainty_equivalent=true", "output.layouts=['parquet','csv']")
    assert "rates, certainty equivalent" in invoke("simulate", "run.toml", "-o", ".", *changes).stdout
    for stem, rate in (("scenarios", SPOT), ("scenarios-rates", SPOT + 0.01)):
        path = pd.read_csv(f"{stem}-certainty-equivalent.csv")
        growth = (1 + rate) ** YEARS
        np.testing.assert_allclose(path[["cash", "equity_tr"]].T, [growth, growth])
        np.testing.assert_allclose(path.equity, 100 * growth * np.exp(-0.03 * YEARS))
        np.testing.assert_allclose(path.zcb_5, (1 + rate) ** -5)
        assert list(path) == list(pd.read_parquet(f"{stem}.parquet"))


def test_rescaling_in_chunks_is_exact_and_reported_beside_the_raw_set(run):
    results = as_json("run", "run.toml", "-o", ".", *sets("scenarios.rescale=true"))
    assert results["validate"]["max_error"] == pytest.approx(run.validate().max_error)
    for file, rate in (("scenarios.parquet", SPOT), ("scenarios-rates.parquet", SPOT + 0.01)):
        paths = by_path(file)
        means = [(paths["deflator"] * paths[name]).mean(0) for name in ("cash", "equity_tr", "zcb_5")]
        np.testing.assert_allclose(means, [YEARS**0, YEARS**0, (1 + rate) ** -(YEARS + 5)], rtol=1e-12)
    raw, written = run.simulate(), by_path("scenarios.parquet")
    record = about("scenarios.parquet")["rescaling"]
    np.testing.assert_allclose(written["equity"] / record["scales"]["equity"], raw.prices["equity"])
    errors = (raw.deflator * raw.total_returns["equity"]).mean(0) - 1
    np.testing.assert_allclose(record["raw_errors"]["equity_tr"], errors, atol=1e-13)
    table = pd.read_csv("scenarios.rescaling.csv").query("series == 'equity_tr'")
    np.testing.assert_allclose(table.raw_error, errors, atol=1e-13)
    (row,) = (r for r in results["simulate"]["sets"][0]["rescaling"] if r["series"] == "equity_tr")
    assert abs(row["raw_error"]) == pytest.approx(np.abs(errors).max())
    in_memory = run.changed({"scenarios.rescale": True}).simulate()
    np.testing.assert_allclose(in_memory.bonds[..., 0], written["zcb_5"], rtol=1e-12)


@pytest.fixture(scope="module")
def further():
    """An economy with inflation and credit, and its forward path."""
    rating = RatingClass(kappa=0.2, theta=0.01, sigma=0.05, x0=0.01, recovery=0.4, spreads=0.015)
    economy = jaxesg.Economy(
        jaxesg.DeterministicRates(CURVE),
        inflation=JarrowYildirim(real_rates=0.01, a=0.1, sigma=0.005, index_sigma=0.01),
        credit=Credit({"B_zcb": rating}),
    )
    return economy, jaxesg.certainty_equivalent(economy, jaxesg.Settings(years=4, terms=(0.5, 5)))


def disturbed(path, seed):
    """Paths that are no martingales at all."""
    random = np.random.default_rng(seed)
    return jax.tree.map(lambda x: x * random.lognormal(0.1, 0.3, (20, *x.shape[1:])), path)


@given(seed=st.integers(0, 2**32))
def test_index_linked_and_credit_assets_become_exact_whatever_the_paths(further, seed):
    economy, path = further
    raw = disturbed(path, seed)
    exact, _ = jaxesg.rescale(economy, raw)
    for names, price in {
        ("inflation_index",): 1.01**-YEARS,
        ("inflation_index", "real_zcb_0.5"): 1.01 ** -(YEARS + 0.5),
        ("credit_B_zcb_tr",): YEARS**0,
        ("credit_B_zcb_retained",): np.exp(-0.035 * YEARS),
        ("credit_B_zcb_retained", "credit_B_zcb_zcb_5"): np.exp(-0.035 * (YEARS + 5)),
    }.items():
        values = np.prod([exact.deflator, *(exact.factors[name] for name in names)], axis=0)
        np.testing.assert_allclose(values.mean(0), price, rtol=1e-12)
    for rate in ("real_short_rate", "credit_B_zcb_spread"):
        np.testing.assert_array_equal(exact.factors[rate], raw.factors[rate])


def test_an_asset_without_value_cannot_be_rescaled(further):
    economy, path = further
    worthless = replace(path, factors=path.factors | {"credit_B_zcb_survival": 0 * path.cash})
    with pytest.raises(jaxesg.InputError, match="survival cannot be rescaled"):
        jaxesg.rescale(economy, worthless)


@pytest.mark.parametrize(
    ("stress", "moves"),
    [
        (Stress(curve_shift=-0.005), [-0.005] * 4),
        (Stress(curve_shift=[0.01, -0.01], curve_terms=[2, 12]), [0.01, 0.004, -0.006, -0.01]),
        (Stress(curve_shock="up"), [0.7 * SPOT, 0.55 * SPOT, 0.01, 0.01]),
        (
            Stress(curve_shock="down", curve_shift=0.001),
            0.001 - SPOT * np.array([0.75, 0.46, 0.31, 0.2]),
        ),
    ],
)
def test_curve_stresses(run, stress, moves):
    spots = stress.apply(run.economy).rates.curve.spot(np.array([1, 5, 10, 250]))
    np.testing.assert_allclose(np.asarray(spots) - SPOT, moves, atol=1e-14)


def test_square_root_factors_are_multiplied_on_every_path():
    rates = jaxesg.CIR(CURVE, kappa=[0.3], theta=[0.03], sigma=[0.1], x0=[0.02])
    index = jaxesg.Heston(spot=1, v0=0.03, kappa=1, theta=0.04, sigma=0.25, rho=-0.5)
    base = jaxesg.Economy(rates, {"equity": index})
    stressed = Stress(volatility_factor={"rates": 1.5, "equity": 1.2}).apply(base)
    settings = jaxesg.Settings(paths=200, years=2, terms=())
    before, after = (jaxesg.simulate(economy, settings).short_rate for economy in (base, stressed))
    np.testing.assert_allclose(after - after.mean(0), 1.5 * (before - before.mean(0)), atol=1e-12)
    heston = stressed.indices["equity"]
    np.testing.assert_allclose([heston.v0, heston.theta, heston.sigma], [0.0432, 0.0576, 0.3])


@pytest.mark.parametrize(("name", "spot"), [("dsa", "spot"), ("five-factor", "equity_spot")])
def test_a_whole_economy_takes_levels_and_parameters_only(name, spot):
    economy = jaxesg.Run.example(name).economy
    halved = Stress(level_factor={"equity": 0.5}).apply(economy)
    assert halved.parameters()[spot].item() == economy.parameters()[spot].item() / 2
    with pytest.raises(jaxesg.InputError, match="curve_shift cannot apply"):
        Stress(curve_shift=0.01).apply(economy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("stresses.x={}", "stresses.x stresses nothing"),
        ("stresses.x.curve_shift=100", "stresses.x.curve_shift must lie in [-0.1, 0.1]"),
        ("stresses.x.curve_shift=[0.01,0.02]", "stresses.x.curve_terms must give the term"),
        ("stresses.x.level_factor.equity=-0.39", "stresses.x.level_factor.equity must lie in (0, 10]"),
        ("stresses.x.level_factor.equty=0.5", "did you mean 'equity'?"),
        ("stresses.x.volatility_factor.rate=2", "did you mean 'rates'?"),
        ("stresses.x.parameters.rates.sigm=0.1", "did you mean 'rates.sigma'?"),
        ("stresses.x.parameters.rates.sigma=2", "sigma must lie in [0, 0.3], but is 2"),
        ("stresses.Crash.curve_shift=0.01", "cannot be named 'Crash'"),
        ("stresses.a/b.curve_shift=0.01", "cannot be named 'a/b'"),
        ("scenarios.sampler=sobol", 'construction must be "bridge"'),
        ("scenarios={rescale=true,adjust_deflator=true}", "has no meaning with rescale"),
    ],
)
def test_bad_stresses_are_refused_before_any_work(run, change, message):
    assert message in invoke("run", "run.toml", "--set", change, status=2).stderr
    assert not Path("jaxesg-output").exists()


def test_the_rescaling_table_keeps_names_as_text(run):
    Path("run.toml").write_text(RUN.partition("[stresses")[0].replace("indices.equity", "indices.-A1"))
    as_json("simulate", "run.toml", "-o", ".", *sets("scenarios.rescale=true"))
    names = set(pd.read_csv("scenarios.rescaling.csv").series)
    assert {"'-A1", "'-A1_tr"} <= names and "-A1" not in names
