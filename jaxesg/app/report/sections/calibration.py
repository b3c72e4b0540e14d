"""The fit of each model to its quotes: errors as heat maps, smiles, and parameters."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxesg.app.report.blocks import Abreast, Blocks, Facts, Figure, Heading, Notes, Table
from jaxesg.app.report.heat_maps import heat_map
from jaxesg.app.report.smiles import smiles, volatility_unit
from jaxesg.app.report.words import count, grouped, number
from jaxesg.app.results import Result

_READING = (
    "Model less market: a plus (ochre) means that the model is too dear, and a minus (blue) too cheap. "
    "Times are in years. A cell that covers several quotes shows the largest error."
)


def calibration(results: Result) -> Blocks:
    if fits := results.get("calibrate"):
        for name, fit in fits.items():
            yield from _fit(name, fit)
    elif prices := results.get("price"):
        yield "Nothing was fitted. These are the errors at the parameters that the run file gives."
        yield Notes("Warnings", prices["warnings"])
        quotes = [*prices["swaptions"], *prices["options"]]
        for name, rows in grouped(quotes, lambda row: row.get("index", "rates")).items():
            yield Heading(_title(name))
            yield Abreast(_price_errors(rows), _READING)


def _title(name: str) -> str:
    return (
        "Interest rates against swaptions"
        if name == "rates"
        else f"The index \u2018{name}\u2019 against options"
    )


def _fit(name: str, fit: Result) -> Blocks:
    rows = fit["instruments"]
    state = "converged in" if fit["converged"] else "had not converged after"
    in_bp = f", or {fit['rmse_bp']:.1f} bp of normal volatility" if "rmse_bp" in fit else ""
    yield Heading(_title(name))
    yield (
        f"The fit to {count(len(rows), 'quote')} {state} {count(fit['steps'], 'step')}. "
        f"Its root-mean-square error is {fit['rmse_relative']:.1%} of the price{in_bp}."
    )
    yield Notes("Warnings", fit["warnings"])
    implied = [
        {"vol_type": fit["vol_type"], "tenor": None, "expiry": row.get("maturity")}
        | row
        | {"model": row["model_volatility"], "market": row["market_volatility"]}
        for row in rows
    ]
    maps = []
    if implied and all(row["model"] and row["market"] for row in implied):
        factor, unit = volatility_unit(implied[0])
        errors = [factor * (row["model"] - row["market"]) for row in implied]
        maps = _errors(rows, errors, f"volatility, {'points' if unit == '%' else unit}")
    # Calls and puts fill the width already, and a price may have no volatility.
    yield Abreast(maps if len(maps) > 1 else maps + _price_errors(rows), _READING)
    both = len({row.get("type") for row in rows}) > 1
    yield Figure(
        "Implied volatilities" if name == "rates" else "Smiles",
        smiles(implied),
        "The closer the line runs to the circles, the better the model reproduces the market."
        + " A strike that is quoted as a call and as a put has two circles." * both,
    )
    dropped = Counter(row["reason"] for row in fit["dropped"])
    limits = [("binding bound", bound) for bound in fit["bounds"]]
    limits += [(f"{count(quotes, 'quote')} left out", reason) for reason, quotes in dropped.items()]
    yield Abreast([Facts("Parameters", _parameters(fit)), Facts("Limits of the fit", limits)])


def _price_errors(rows: Sequence[Result]) -> list[Table]:
    return _errors(rows, [100 * row["error"] / row["market"] for row in rows], "price, %")


def _errors(rows: Sequence[Result], errors: Sequence[float], unit: str) -> list[Table]:
    """A heat map for swaptions, or one each for calls and puts on one scale."""
    darkest = max([1.0, *map(abs, errors)])
    marked = [row | {"shown": error} for row, error in zip(rows, errors, strict=True)]
    maps = []
    for kind, own in grouped(marked, lambda row: row.get("type", "swaption")).items():
        down, across = ("expiry", "tenor") if kind == "swaption" else ("strike", "maturity")
        cells = [(row[down], row[across], row["shown"]) for row in own]
        title = f"{kind.capitalize()}s: error in {unit}"
        maps.append(heat_map(title, f"{down} \\ {across}", cells, darkest))
    return maps


def _parameters(fit: Result) -> list[tuple[str, str]]:
    def listed(name: str) -> str:
        values = np.ravel(fit["parameters"][name])
        errors = np.broadcast_to(np.ravel(fit.get("parameters_se", {}).get(name, 0.0)), values.shape)
        pairs = zip(values, errors, strict=True)
        return ", ".join(number(x, ".6g") + f" ± {error:.2g}" * bool(error) for x, error in pairs)

    return [(name, listed(name)) for name in fit["parameters"]]
