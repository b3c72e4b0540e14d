"""Writes the contracts, mortality and bonds of the example `year-end`, all of which are made up.

The company is of the German kind: each contract keeps the guarantee of its year of issue, and each bond
the coupon of its year of purchase. With more rows it has the same totals, in finer detail.
"""

import csv
import io
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jaxesg
from jaxesg.app.examples import example_file
from jaxesg.io.atomic import write_atomically

TODAY = date(2025, 12, 31)
MODEL_POINTS, BONDS = 300, 400

# The tables end at 105 and the youngest annuitant is 46, so the projection takes 60 years.
AGES, YOUNGEST_ANNUITANT = np.arange(106), 46
# Makeham's law, as the force of mortality at every age, its further part at 65, and that part's growth.
MAKEHAM = {
    "male": (0.0005, 0.0150, 0.100),
    "female": (0.0003, 0.0085, 0.108),
    "male_annuitant": (0.0002, 0.0070, 0.115),
    "female_annuitant": (0.0001, 0.0042, 0.122),
}
# Germany's highest technical rate, by the first year of issue to which it applies in full.
GUARANTEES = {
    1987: 0.035,
    1995: 0.04,
    2001: 0.0325,
    2004: 0.0275,
    2007: 0.0225,
    2012: 0.0175,
    2015: 0.0125,
    2017: 0.009,
    2022: 0.0025,
    2025: 0.01,
}
LOADING = 0.08  # of a gross premium over the net one

BONDS_BOOK_VALUE = 3_470e6
# Each class's share of the bonds, its longest term at purchase, and its usual spread.
CLASSES = {"": (0.5, 40, 0.0), "AA": (0.22, 25, 0.004), "A": (0.18, 18, 0.008), "BBB": (0.1, 12, 0.014)}
# Roughly the ten-year euro yield, by year.
PAST_YIELDS = {
    2005: 0.036,
    2008: 0.045,
    2011: 0.033,
    2015: 0.011,
    2018: 0.011,
    2020: 0.002,
    2021: 0.003,
    2022: 0.021,
    2023: 0.031,
    2025: 0.028,
}

Row = dict[str, object]


class Contract(NamedTuple):
    """A model point without its count, and what one such policy adds to its line's total."""

    row: Row
    size: float


def death_rates(table: str) -> np.ndarray:
    constant, at_65, growth = MAKEHAM[table]
    rates = 1 - np.exp(-constant - at_65 * np.exp(growth * (AGES - 65)))
    return np.append(rates[:-1], 1.0).round(6)


def guarantee(elapsed: int) -> float:
    """That of a contract which was issued at the start of a year, `elapsed` years ago."""
    return GUARANTEES[max(year for year in GUARANTEES if year <= TODAY.year + 1 - elapsed)]


def present_values(product: str, table: str, age: int, years: int, rate: float) -> tuple[float, float]:
    """The values of a benefit of 1, and of a premium of 1 a year, with `years` of the term left."""
    deaths = death_rates(table)[age:]
    alive = np.append(1, np.cumprod(1 - deaths)) / (1 + rate) ** np.arange(deaths.size + 1)
    on_death = alive[:years] @ deaths[:years] / (1 + rate)
    benefits = {
        "term": on_death,
        "endowment": on_death + alive[years],
        "annuity": alive[years + 1 :].sum(),
    }
    return benefits[product], alive[:years].sum()


def traditional(
    rng: np.random.Generator, product: str, age: int, elapsed: int, left: int, benefit: float
) -> Contract:
    """A contract with a guaranteed rate, whose holder is now `age`, and whose term has `left` to run."""
    table = rng.choice(["male", "female"]) + "_annuitant" * (product == "annuity")
    rate, term = guarantee(elapsed), elapsed + left if left else 0
    benefit = round(benefit * rng.lognormal(0, 0.3), -1)
    row = {"product": product, "mortality": table, "entry_age": age - elapsed, "term": term}
    row |= {"elapsed": elapsed, "sum_assured": benefit, "guaranteed_rate": rate}

    benefits, premiums = present_values(product, table, age, left, rate)
    reserve = benefit * benefits
    paying = "yearly" if product == "term" else rng.choice(["yearly"] * 5 + ["paid up", "single"])
    if left and paying == "paid up":
        row["premium"] = 0
    elif left and paying == "single":
        row["premium_term"] = 1
    elif left:
        net = benefit * np.divide(*present_values(product, table, age - elapsed, term, rate))
        row["premium"] = round(net * (1 + LOADING))
        reserve -= net * premiums
    if product == "term":
        return Contract(row, benefit)
    row["bonus_reserve"] = round(reserve * 0.003 * elapsed * rng.uniform(0.7, 1.3))
    return Contract(row, reserve)


def endowment(rng: np.random.Generator) -> Contract:
    elapsed = round(rng.triangular(1, 23, 34))
    age = min(elapsed + rng.integers(22, 43), 64)
    return traditional(rng, "endowment", age, elapsed, rng.choice([65, 67]) - age, 35_000)


def term_assurance(rng: np.random.Generator) -> Contract:
    elapsed = rng.integers(1, 16)
    return traditional(
        rng, "term", elapsed + rng.integers(28, 46), elapsed, rng.integers(3, 20), 120_000
    )


def deferred_annuity(rng: np.random.Generator) -> Contract:
    age = max(rng.integers(42, 65), YOUNGEST_ANNUITANT)
    elapsed = age - rng.integers(max(age - 32, 25), min(age, 50))
    return traditional(rng, "annuity", age, elapsed, rng.choice([65, 67]) - age, 2_400)


def annuity_in_payment(rng: np.random.Generator) -> Contract:
    elapsed = round(rng.triangular(1, 3, 25))
    return traditional(rng, "annuity", elapsed + rng.integers(62, 68), elapsed, 0, 3_000)


def unit_linked(rng: np.random.Generator) -> Contract:
    """A savings plan that guarantees a share of all its premiums."""
    elapsed, left = rng.integers(2, 19), rng.integers(5, 26)
    premium = round(1_200 * rng.lognormal(0, 0.3), -1)
    fund = round(premium * elapsed * rng.uniform(1.015, 1.035) ** elapsed)
    row = {"product": "unit-linked", "mortality": rng.choice(["male", "female"])}
    row |= {"entry_age": 67 - left - elapsed, "term": elapsed + left, "elapsed": elapsed}
    row |= {"sum_assured": round(rng.choice([0.5, 0.6, 0.8]) * premium * (elapsed + left), -1)}
    row |= {"guaranteed_rate": 0, "premium": premium, "fund_value": fund, "fee": 0.012}
    return Contract(row, fund)


# Each line's share of the model points, and its total of reserves, funds or, for term, sums assured.
LINES = {
    endowment: (0.33, 1_250e6),
    term_assurance: (0.1, 4_000e6),
    deferred_annuity: (0.33, 1_250e6),
    annuity_in_payment: (0.16, 600e6),
    unit_linked: (0.08, 300e6),
}


def model_points(size: int, rng: np.random.Generator) -> list[Row]:
    rows = []
    for draw, (share, total) in LINES.items():
        contracts = [draw(rng) for _ in range(round(share * size))]
        contracts.sort(key=lambda contract: -contract.row["elapsed"])
        counts = rng.lognormal(0, 0.4, len(contracts))
        counts *= total / (counts @ [contract.size for contract in contracts])
        rows += [
            contract.row | {"count": round(count)}
            for contract, count in zip(contracts, counts, strict=True)
        ]
    return rows


def bonds(size: int, rng: np.random.Generator) -> list[Row]:
    """Bonds that were bought near par, with market values a few basis points of yield off the curves."""
    run = jaxesg.Run.example("year-end")
    days = np.arange(41 * 365)
    discounts = {"": np.asarray(run.curve.without_adjustment().discount(days / 365))}
    for name, quoted in run.file.data["credit"]["classes"].items():
        spreads = np.interp(days / 365, quoted["terms"], quoted["spreads"])
        discounts[name] = discounts[""] * np.exp(-spreads * days / 365)

    nominals = rng.lognormal(0, 0.5, size)
    nominals = (nominals * BONDS_BOOK_VALUE / nominals.sum()).round(-4)
    rows = []
    for nominal in nominals:
        rating = rng.choice(list(CLASSES), p=[share for share, _, _ in CLASSES.values()])
        _, longest, spread = CLASSES[rating]
        term = rng.triangular(5, longest, longest)
        held = min(term - 0.1, 20) * rng.triangular(0, 0.25, 1)
        then = np.interp(TODAY.year + 0.5 - held, list(PAST_YIELDS), list(PAST_YIELDS.values()))
        par_yield = then + 0.0003 * (term - 10) + spread + rng.normal(0, 0.002)
        coupon = max(round(800 * par_yield), 0) / 800  # in eighths of a percent
        left = round(365 * (term - held))
        price = discounts[rating][left] + coupon * discounts[rating][left:0:-365].sum()
        price *= np.exp(rng.normal(0, 0.0005) * min(left / 365, 15))
        amortised_cost = rng.normal(1, 0.01 * left / 365 / term)
        rows.append(
            {
                "class": rating,
                "maturity": TODAY + timedelta(left),
                "coupon": coupon,
                "nominal": nominal,
                "book_value": round(nominal * amortised_cost),
                "market_value": round(nominal * price),
            }
        )
    return sorted(rows, key=lambda row: (list(CLASSES).index(row["class"]), row["maturity"]))


def write_csv(path: Path, note: str, headings: Sequence[str], rows: Sequence[Mapping]) -> None:
    text = io.StringIO()
    text.write(f"# Illustrative: {note}\n")
    writer = csv.DictWriter(text, headings, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({key: f"{x:.10g}" if isinstance(x, float) else x for key, x in row.items()})
    write_atomically(path, text.getvalue().encode())


def write_tables(folder: Path, points: int = MODEL_POINTS, lines: int = BONDS) -> None:
    """Write the three tables, with so many model points and lines of bonds."""
    rates = {"age": AGES} | {table: death_rates(table) for table in MAKEHAM}
    ages = [{heading: column[age] for heading, column in rates.items()} for age in AGES]
    write_csv(folder / "mortality.csv", "made-up pricing tables by Makeham's law.", list(rates), ages)

    headings = ["product", "mortality", "entry_age", "term", "elapsed", "count", "sum_assured"]
    headings += ["guaranteed_rate", "premium", "premium_term", "bonus_reserve", "fund_value", "fee"]
    contracts = model_points(points, np.random.default_rng(1))
    write_csv(folder / "model_points.csv", "made-up contracts.", headings, contracts)

    held = bonds(lines, np.random.default_rng(2))
    write_csv(folder / "bonds.csv", "made-up bonds. A blank class is a government.", list(held[0]), held)


if __name__ == "__main__":
    write_tables(example_file("year-end").parent)
