"""The martingales of index-linked bonds and of credit."""

from collections.abc import Sequence

import numpy as np

from jaxesg.numerics.checks import Floats
from jaxesg.simulation.market import Market
from jaxesg.simulation.scenarios import ScenarioSet
from jaxesg.validation.samples import Series


def further_martingales(
    scenarios: ScenarioSet, forward: Market, terms: Sequence[float] | None = None
) -> list[Series]:
    """The families `inflation` and `credit`, with the bonds of `terms`, or else of all the set's terms.

    `forward` comes from `forward_markets`. A claim is left out if either lacks a series that it needs.
    """
    known = scenarios.factors.keys() & forward.factors.keys()
    labels = [f"zcb_{term:g}" for term in (scenarios.settings.terms if terms is None else terms)]
    # Each claim pays a product of series, and is named after the last.
    claims = [("inflation", ["inflation_index"])]
    claims += [("inflation", ["inflation_index", f"real_{bond}"]) for bond in labels]
    for pool in sorted(
        name[:-3] for name in known if name.startswith("credit_") and name.endswith("_tr")
    ):
        claims += [("credit", [f"{pool}_{series}"]) for series in ("survival", "retained", "tr")]
        claims += [("credit", [f"{pool}_retained", f"{pool}_{bond}"]) for bond in labels]

    def deflated(market: Market, names: list[str]) -> Floats:
        return np.asarray(np.prod([market.deflator, *(market.factors[name] for name in names)], axis=0))

    return [
        Series(family, names[-1], deflated(scenarios, names) / deflated(forward, names))
        for family, names in claims
        if known.issuperset(names)
    ]
