"""The example of Zheng (2018): own funds and the SCR, by book, calibration and length of step."""

from dataclasses import replace
from functools import cache

import numpy as np
from books import example_books
from harness import shown, sizes, write_table

import jaxesg

SIZE = sizes(__doc__, paths=2_000_000)
RUN, BOOKS = jaxesg.Run.example("life-2014"), example_books()
SETTINGS, METHOD = replace(RUN.settings, paths=SIZE.paths), jaxesg.Adaptive(tolerance=0.002)
NOTE = f"Amounts are in thousands of euros. Own funds are from {SIZE.paths:,} paths."
SCR_NOTE = f"Each SCR is `adaptive`, to {METHOD.tolerance:.1%}, at 4 QE steps a year."
# The paper's figure, and that of an implementation which shares no code with jaxesg.
OWN_FUNDS = {"in force": ("3072.57 ± 14.18", "3051.2 ± 0.4"), "new": ("", "3265.5 ± 0.9")}
SCRS = {"in force": ("1638", "4700"), "new": ("", "8700")}


@cache
def own_funds(book: str, steps: int) -> str:
    settings = replace(SETTINGS, steps_per_year=steps)
    return shown(jaxesg.value(RUN.economy, BOOKS[book], settings).own_funds, 1)


@cache
def capital(book: str) -> jaxesg.Capital:
    return jaxesg.scr(RUN.economy, BOOKS[book], SETTINGS, METHOD)


def against_the_paper() -> None:
    rows = [(f"own funds, contracts {book}", *OWN_FUNDS[book], own_funds(book, 24)) for book in BOOKS]
    rows += [(f"SCR, contracts {book}", *SCRS[book], shown(capital(book).scr, 0)) for book in BOOKS]
    headings = ("figure", "printed", "independent", "jaxesg")
    write_table(
        "zheng-figures",
        [dict(zip(headings, row, strict=True)) for row in rows],
        f"{NOTE} They take 24 QE steps a year. {SCR_NOTE}",
    )


def by_step_length() -> None:
    puts = jaxesg.IndexOptions(
        "equity", expiry=np.repeat([1, 3, 5], 3), strike=[2500, 3100, 3800] * 3, call=False
    )
    rows = []
    for steps in (1, 4, 24):
        prices = jaxesg.monte_carlo_price(RUN.economy, puts, replace(SETTINGS, steps_per_year=steps))
        errors = np.abs(prices.value - jaxesg.price(RUN.economy, puts))
        worst = jaxesg.Estimate(errors.max(), prices.se[errors.argmax()])
        rows.append(
            {"QE steps a year": steps}
            | {f"own funds, {book}": own_funds(book, steps) for book in BOOKS}
            | {"worst error of nine puts, in index points": shown(worst, 1)}
        )
    write_table("zheng-steps", rows, NOTE)


def by_calibration() -> None:
    results = {"printed": capital("in force")}
    for stability in (0.01, 0):
        changes = {f"calibration.{model}.stability": stability for model in ("rates", "equity")}
        economy = RUN.changed(changes).calibrate().run.economy
        found = jaxesg.scr(economy, RUN.insurer, SETTINGS, METHOD)
        results[f"fitted with `stability` {stability}"] = found
    rows = [
        {"parameters": name, "own funds": shown(found.own_funds, 1), "SCR": shown(found.scr, 0)}
        for name, found in results.items()
    ]
    write_table("zheng-calibration", rows, f"{NOTE} {SCR_NOTE} All rows use the same seed.")


if __name__ == "__main__":
    against_the_paper()
    by_step_length()
    by_calibration()
