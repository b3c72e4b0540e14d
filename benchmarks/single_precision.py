"""What float32 state costs in accuracy: the same noise stepped in both precisions."""

from dataclasses import replace

import numpy as np
from harness import sizes, write_table

import jaxesg

CASES = {
    "`life-2014`, 10 years, 4 steps a year": ("life-2014", {}),
    "the same with 250 Euler steps a year": ("life-2014", {"scheme": "euler", "steps_per_year": 250}),
    "`full-economy`, 100 years, monthly": ("full-economy", {"years": 100, "steps_per_year": 12}),
}


def main() -> None:
    count, rows = sizes(__doc__, paths=4096).paths, []
    for label, (name, changes) in CASES.items():
        run, deflated = jaxesg.Run.example(name), []
        for state in ("float64", "float32"):
            paths = jaxesg.simulate(
                run.economy, replace(run.settings, paths=count, state=state, **changes)
            )
            assets = [paths.bonds[..., -1], *paths.total_returns.values()]
            deflated.append(np.array([(paths.deflator * asset)[:, -1] for asset in assets]))
        double, single = deflated
        of_means = np.abs(single.mean(axis=1) / double.mean(axis=1) - 1).max()
        rows.append(
            {
                "deflated assets at the horizon": label,
                "RMS relative error of a path": f"{np.sqrt(np.mean((single / double - 1) ** 2)):.0e}",
                "largest error of a mean": f"{of_means:.0e}",
            }
        )
    double, single = (
        jaxesg.Run.example("life-2014", {"scenarios.state": state, "capital.method": "nested"}).scr()
        for state in ("float64", "float32")
    )
    write_table(
        "single-precision",
        rows,
        f"{count:,} paths, with the same noise stepped in both precisions. The example's own funds move "
        f"by {abs(single.own_funds.value - double.own_funds.value):.1g}, and its nested SCR by "
        f"{abs(single.scr.value - double.scr.value):.1g}.",
    )


if __name__ == "__main__":
    main()
