"""Sets of `full-economy` in which one asset has the wrong drift, and today's prices are right."""

import re
from dataclasses import replace

import numpy as np

# The series that carry each asset's error.
ASSETS = {
    "deflator": "deflator",
    "bonds": r"zcb_\d+",
    "equity": "equity(_tr)?",
    "overseas": "overseas(_tr)?",
    "property": "property(_tr)?",
    "index-linked": "inflation_index",
    **{f"credit {name}": f"credit_{name}_(tr|retained)" for name in ("AA", "BBB", "BB")},
}


def with_drift(scenarios, asset, drift):
    growth = np.exp(drift * np.array(scenarios.settings.times))

    def spoilt(name, values):
        return values * growth if re.fullmatch(ASSETS[asset], name) else values

    return replace(
        scenarios,
        deflator=spoilt("deflator", scenarios.deflator),
        bonds=scenarios.bonds * growth[:, None] if asset == "bonds" else scenarios.bonds,
        **{
            part: {name: spoilt(name, values) for name, values in getattr(scenarios, part).items()}
            for part in ("prices", "total_returns", "factors")
        },
    )
