"""How often validation fails a correct scenario set, and how small an error of drift it would catch."""

import numpy as np
from harness import sizes, write_table
from scipy.stats import binom

import jaxesg


def false_alarms(name: str, paths: int, seeds: int) -> dict[str, object]:
    run = jaxesg.Run.example(name, {"scenarios.paths": paths})
    p_values = np.array([run.changed({"seed": 1000 + n}).validate().p_value for n in range(seeds)])
    row = {"example": f"`{name}`"}
    for level in (0.01, 0.05, 0.1):
        low, high = binom.interval(0.95, seeds, level)
        row[f"sets that fail at {level:.0%}"] = f"{np.sum(p_values < level)} ({low:.0f} to {high:.0f})"
    return row


def detectable_drifts(paths: int) -> list[dict[str, object]]:
    drifts = jaxesg.Run.example("full-economy", {"scenarios.paths": paths}).validate().drifts
    families = {}
    for row in drifts:
        families.setdefault(row.family, []).append(1e4 * row.detectable)
    return [
        {"family": name, "best series, bp": f"{min(bp):.2f}", "worst series, bp": f"{max(bp):.2f}"}
        for name, bp in families.items()
    ]


def main() -> None:
    size = sizes(__doc__, paths=2000, seeds=200)
    write_table(
        "validation-drift",
        detectable_drifts(size.paths),
        "The smallest error in a series' yearly drift that would fail 9 sets of 10, as `drifts` reports "
        f"it for `full-economy` with {size.paths:,} antithetic paths.",
    )
    write_table(
        "validation-level",
        [false_alarms(name, size.paths, size.seeds) for name in ("full-economy", "life-2014")],
        f"{size.seeds} correct sets of {size.paths:,} antithetic paths each. Brackets hold 95% of the "
        "counts that the stated level would give.",
    )


if __name__ == "__main__":
    main()
