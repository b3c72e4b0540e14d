"""How true the standard errors of the historical estimators are, over many simulated histories.

A score is an estimate's error in its own standard errors. Scores should have a mean near 0 and a
spread near 1, and 95% of them should lie within 1.96. CIR's intervals are lopsided, and its standard
errors are their longer arms, so its rows marked `interval` are the stricter test.
"""

import argparse
import runpy
from pathlib import Path

import numpy as np

SAMPLES = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "history_samples.py"))
ESTIMATORS = [name.removeprefix("recover_") for name in SAMPLES if name.startswith("recover_")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    options = parser.parse_args()
    print(f"{'':28}{'scores':>7}{'mean':>7}{'spread':>8}{'within 1.96':>13}")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for name in options.estimators:
        runs = [SAMPLES[f"recover_{name}"](np.random.default_rng(n)) for n in seeds]
        found = {key: np.concatenate([scores[key] for _, scores in runs]) for key in runs[0][1]}
        for key, z in (found | {"(all)": np.concatenate(list(found.values()))}).items():
            covered = np.mean(np.abs(z) < 1.96)
            print(f"{name + ' ' + key:28}{len(z):7}{z.mean():7.2f}{z.std():8.2f}{covered:13.0%}")
        if failed := sum(not getattr(fit, "converged", True) for fit, _ in runs):
            print(f"{name}: {failed} searches did not converge")
        if failed := sum(bool(getattr(fit, "unfinished", ())) for fit, _ in runs):
            print(f"{name}: {failed} fits have an unfinished interval")


if __name__ == "__main__":
    main()
