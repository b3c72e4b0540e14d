"""Whether the standard formula's standard errors hold, and what it costs against one valuation.

`--seeds 0` leaves out the first study, and `--repeats 0` the second.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from operator import attrgetter

import numpy as np
from harness import shown, sizes, timed, write_table

import jaxesg
from jaxesg.app.examples import example_file

CHARGES = {
    "market.interest_up": "rates up",
    "market.interest_down": "rates down",
    "market.equity": "equity",
    "market.property": "property",
    "market.spread": "spread",
    "life.mortality": "mortality",
    "life.longevity": "longevity",
    "life.lapse_up": "lapse up",
    "life.lapse_down": "lapse down",
    "life.mass_lapse": "mass lapse",
    "life.expense": "expense",
    "life.catastrophe": "catastrophe",
}
FIGURES = {
    **{name: f"{label}, gross" for name, label in CHARGES.items()},
    **{f"net.{name}": f"{label}, net" for name, label in CHARGES.items()},
    "bscr": "basic SCR",
    "bonus_adjustment": "adjustment for bonuses",
    "scr": "SCR",
    "mcr": "MCR",
    "risk_margin": "risk margin",
    "own_funds": "own funds",
    "solvency_ratio": "solvency ratio",
}
INPUTS = jaxesg.StandardFormulaInputs(symmetric_adjustment=0.02, properties=["property"], tax_rate=0.25)
# The company is small, and the floor of four million would hide the MCR's error.
RULES = jaxesg.Rules("2016", {"mcr_floor": 0})


def small_economy() -> jaxesg.Economy:
    rated = jaxesg.RatingClass(kappa=0.2, theta=0.015, sigma=0.05, x0=0.012, recovery=0.4)
    return jaxesg.Economy(
        jaxesg.HullWhite(jaxesg.FlatCurve(0.025), a=0.05, sigma=0.008),
        {
            "equity": jaxesg.BlackScholes(spot=100, sigma=0.18, dividend_yield=0.02),
            "property": jaxesg.BlackScholes(spot=100, sigma=0.1, dividend_yield=0.035),
        },
        credit=jaxesg.Credit({"A": rated}),
    )


def small_company() -> jaxesg.Insurer:
    """All four products over 30 years, with a surplus fund, dynamic lapses and a guarantee on funds."""
    points = jaxesg.ModelPoints(
        product=["endowment", "endowment", "term", "annuity", "unit-linked"],
        entry_age=[40, 30, 45, 65, 45],
        term=[25, 35, 20, 0, 20],
        elapsed=[8, 20, 6, 6, 5],
        count=[300, 150, 400, 100, 100],
        sum_assured=[50, 60, 100, 4, 30],
        guaranteed_rate=[0.01, 0.035, 0.01, 0.02, 0.0],
        fund_value=[0, 0, 0, 0, 30],
        fee=[0, 0, 0, 0, 0.015],
    )
    ages = np.arange(101)
    bonds = jaxesg.BondPortfolio(
        nominal=[3000, 4000, 2500, 2500],
        coupon=[0.02, 0.03, 0.025, 0.035],
        maturity=[2.5, 7.25, 12.75, 6.5],
        book_value=[3000, 4000, 2500, 2500],
        rating=["", "", "", "A"],
    )
    holdings = {
        "equity": jaxesg.Holding(market_value=1500, book_value=1200),
        "property": jaxesg.Holding(market_value=1200, book_value=1000),
    }
    return jaxesg.Insurer(
        points,
        jaxesg.MortalityTable(ages, np.append(4e-5 * np.exp(0.09 * ages[:-1]), 1.0)),
        assets=jaxesg.Assets(bonds=bonds, holdings=holdings, cash=300, credit_mix={"A": 0.25}),
        lapses=jaxesg.Lapses(0.04, sensitivity=1.5, floor=0.01, cap=0.2, surrender_value=0.95),
        expenses=jaxesg.Expenses(per_policy=0.04, premium_share=0.02, inflation=0.02),
        experience={"term": jaxesg.Experience(factor=0.7)},
        surplus_fund=jaxesg.SurplusFund(400, target_rate=0.005, market_share=0.8),
    )


def errors(seeds: int, paths: int, long_paths: int) -> None:
    """The spread of each figure over seeds against its reported error, and its intervals' coverage."""
    economy, company = small_economy(), small_company()

    def run(seed: int, size: int) -> jaxesg.StandardFormula:
        settings = jaxesg.Settings(paths=size, seed=seed, steps_per_year=1)
        return jaxesg.standard_formula(economy, company, settings, RULES, INPUTS)

    runs, long_run = [run(seed, paths) for seed in range(1, seeds + 1)], run(0, long_paths)
    rows, exact = [], []
    for name, label in FIGURES.items():
        figure = attrgetter(name)
        (values, reported), truth = np.transpose([figure(each) for each in runs]), figure(long_run)
        if np.ptp(values) <= 1e-9 * abs(truth.value):
            exact.append(label)
            continue
        spread, error = values.std(ddof=1), reported.mean()
        covered = np.abs(values - truth.value) <= 1.96 * np.hypot(reported, truth.se)
        rows.append(
            {
                "figure": label,
                "long run": shown(truth, 3),
                "reported error": f"{error:.3g}",
                "spread over error": f"{spread / error:.2f}",
                "bias over error": f"{(values.mean() - truth.value) / error:+.2f}",
                "intervals that cover": f"{covered.mean():.0%}",
            }
        )
    unchanging = f" These are the same for every seed: {'; '.join(exact)}." if exact else ""
    write_table(
        "standard-formula-errors",
        rows,
        f"A small company with options over {company.years} years, on {paths:,} paths for each of "
        f"{seeds} seeds, against one run of {long_paths:,}. Chance alone moves the spread over the "
        f"error by {1 / np.sqrt(2 * (seeds - 1)):.2f}, the bias by "
        f"{np.sqrt(1 / seeds + paths / long_paths):.2f}, and the share of 95% intervals that cover by "
        f"{100 * np.sqrt(0.95 * 0.05 / seeds):.1f} points."
        f"{unchanging}",
    )


def cold_command(name: str) -> None:
    """Run a command on `year-end` in a new process, with nothing compiled."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
        command = [sys.executable, "-m", "jaxesg", name, str(example_file("year-end")), "--json"]
        subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)


def cost(repeats: int) -> None:
    """The time of the whole standard formula of `year-end`, in valuations."""
    run = jaxesg.Run.example("year-end")
    given = run.economy, run.insurer, run.settings
    one, whole = partial(jaxesg.value, *given), partial(jaxesg.standard_formula, *given, "2016", INPUTS)
    first, _ = whole(), one()
    ways = {
        "once compiled": (one, whole),
        "the commands, with nothing compiled": (
            partial(cold_command, "value"),
            partial(cold_command, "standard-formula"),
        ),
    }
    rows = []
    for label, works in ways.items():
        single, all_stresses = (min(timed(work)[1].wall for _ in range(repeats)) for work in works)
        rows.append(
            {
                "how": label,
                "one valuation, s": f"{single:.2f}",
                "the standard formula, s": f"{all_stresses:.2f}",
                "in valuations": f"{all_stresses / single:.1f}",
            }
        )
    write_table(
        "standard-formula-cost",
        rows,
        f"The example `year-end` on {first.paths:,} paths, which the standard formula values "
        f"{first.valuations} times. Its time includes the risk margin. Each is the best of {repeats} on "
        "the clock.",
    )


if __name__ == "__main__":
    size = sizes(__doc__, seeds=100, paths=1_000, long_paths=50_000, repeats=2)
    if size.seeds:
        errors(size.seeds, size.paths, size.long_paths)
    if size.repeats:
        cost(size.repeats)
