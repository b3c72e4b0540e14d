"""Table 1 of Cheng and Planchet (2019): a one-year zero-coupon bond by three schemes."""

import operator
from functools import reduce

import numpy as np
from harness import sizes, write_table

import jaxesg
from jaxesg.models.five_factor.levels import Levels, levels_sde
from jaxesg.risk.estimate import Moments
from jaxesg.simulation.chunks import observations
from jaxesg.simulation.scenarios import observe_chunks

# E[D] and E[DP] at a million paths.
PRINTED = {
    "euler": (0.971001216710056, 0.970907309007362),
    "milstein": (0.970880147642130, 0.970786256114490),
    "weak2": (0.970630578417248, 0.970630560272500),
}


def payoffs(states: np.ndarray) -> np.ndarray:
    last = Levels(*states[:, -1].T)
    return np.stack([last.deflator, last.deflator * last.bond], axis=1)


def main() -> None:
    paths, rows = sizes(__doc__, paths=1_000_000).paths, []
    model = jaxesg.FiveFactor(**jaxesg.FiveFactor.paper_parameters)
    for scheme, printed in PRINTED.items():
        settings = jaxesg.Settings(
            paths=paths, years=1, steps_per_year=100, scheme=scheme, terms=(), measure="real-world"
        )
        chunks = observe_chunks(levels_sde(model, 1.0), settings)
        parts = (Moments.of(observations(payoffs(chunk), settings.paths_per_draw)) for chunk in chunks)
        moments = reduce(operator.add, parts)
        deflator, bond = moments.mean
        rows.append(
            {
                "scheme": f"`{scheme}`",
                "E(D), printed": f"{printed[0]:.6f}",
                "E(D), jaxesg": f"{deflator:.6f} ± {moments.se[0]:.6f}",
                "E(DP) / E(D), printed": f"{printed[1] / printed[0]:.8f}",
                "E(DP) / E(D), jaxesg": f"{bond / deflator:.8f}",
            }
        )
    write_table(
        "five-factor",
        rows,
        f"{paths:,} antithetic paths of 100 steps, with all eight variables stepped in levels as in the "
        f"paper. The exact value of E(D) is P(0, 1) = {model.curve.discount(1.0):.6f}.",
    )


if __name__ == "__main__":
    main()
