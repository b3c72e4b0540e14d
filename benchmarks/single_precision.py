"""What float32 state costs in accuracy: the same noise stepped in both precisions."""

from dataclasses import replace

import numpy as np
from harness import machine

import jaxesg

CASES = {
    "`life-2014`, 10 years, 4 steps a year": ("life-2014", {}),
    "the same with 250 Euler steps a year": ("life-2014", {"scheme": "euler", "steps_per_year": 250}),
    "`full-economy`, 100 years, monthly": ("full-economy", {"years": 100, "steps_per_year": 12}),
}


def main() -> None:
    print(machine())
    print(
        "\n| deflated assets at the horizon | RMS relative error of a path | largest error of a mean |"
    )
    print("| --- " * 3 + "|")
    for label, (name, changes) in CASES.items():
        run, deflated = jaxesg.Run.example(name), []
        for state in ("float64", "float32"):
            paths = jaxesg.simulate(
                run.economy, replace(run.settings, paths=4096, state=state, **changes)
            )
            assets = [paths.bonds[..., -1], *paths.total_returns.values()]
            deflated.append(np.array([(paths.deflator * asset)[:, -1] for asset in assets]))
        double, single = deflated
        of_means = np.abs(single.mean(axis=1) / double.mean(axis=1) - 1).max()
        print(f"| {label} | {np.sqrt(np.mean((single / double - 1) ** 2)):.0e} | {of_means:.0e} |")
    double, single = (
        jaxesg.Run.example("life-2014", {"scenarios.state": state, "capital.method": "nested"}).scr()
        for state in ("float64", "float32")
    )
    for figure in ("own_funds", "scr"):
        ours, theirs = getattr(double, figure), getattr(single, figure)
        print(f"{figure}: {ours.value:.1f} +- {ours.se:.1f} moves by {theirs.value - ours.value:.2g}")


if __name__ == "__main__":
    main()
