"""Tables 2 to 4 and the sensitivities of Jørgensen and Slipsager (2016)."""

from dataclasses import replace

import numpy as np
from harness import machine, timed

import jaxesg
from jaxesg.insurance.pension import PensionSaver, pension_outcome, pension_sensitivities
from jaxesg.simulation.scenarios import observe_chunks
from jaxesg.simulation.user_sde import SDE

TABLE_1 = jaxesg.Run.example("dsa").economy
LOGS = SDE(
    lambda time, x, sde: sde.drift(time, x),
    lambda time, x, sde: sde.diffusion(time, x),
    start=[np.log(TABLE_1.spot), TABLE_1.x0, TABLE_1.r0, 0.0],
    parameters=TABLE_1.sde(),
)
EXPECTED_PRICE = 106.9719505679
PATHS_AND_STEPS = [(20_000, 12), (80_000, 24), (320_000, 48), (1_280_000, 96)]
# Each row's trials share this many paths, so the first has the paper's 1000 trials and a few more.
PATHS_PER_ROW = 20_480_000
# The paper plots its grids without listing them.
GRIDS = {
    "sigma_s": [0.05, 0.14, 0.25],
    "alpha": [0.05, 0.7],
    "xi": [0.01, 0.08],
    "sigma_x": [0.0, 0.02],
    "kappa": [0.05, 0.1, 0.7],
    "theta": [0.01, 0.06],
    "sigma_r": [0.005, 0.03],
    "rho": [-0.9, -0.5, 0.5, 0.9],
}


def prices_in_a_year(scheme: str, steps: int, seed: int) -> np.ndarray:
    """`log-euler` is Euler's step of the paper's equation (7), for ln S."""
    settings = jaxesg.Settings(
        paths=PATHS_PER_ROW,
        years=1,
        steps_per_year=steps,
        terms=(1.0,),
        measure="real-world",
        sampler="pseudo",
        seed=seed,
        chunk=8192,
    )
    if scheme == "log-euler":
        chunks = observe_chunks(LOGS, replace(settings, scheme="euler"))
        return np.concatenate([np.exp(chunk[:, -1, 0]) for chunk in chunks])
    chunks = observe_chunks(TABLE_1, replace(settings, scheme=scheme))
    return np.concatenate([chunk.prices["equity"][:, -1] for chunk in chunks])


def log_euler_bias(steps: int) -> float:
    """The chain is Gaussian, so its bias needs no simulation."""
    sde, mean, covariance = TABLE_1.sde(), np.asarray(LOGS.start), np.zeros((4, 4))
    growth = np.eye(4) + sde.slope / steps
    for _ in range(steps):
        mean = growth @ mean + sde.constant / steps
        covariance = growth @ covariance @ growth.T + sde.loadings @ sde.loadings.T / steps
    return float(np.exp(mean[0] + covariance[0, 0] / 2)) - EXPECTED_PRICE


def print_estimation_study() -> None:
    for scheme in ("log-euler", "euler", "exact"):
        for seed, (paths, steps) in enumerate(PATHS_AND_STEPS):
            steps = 1 if scheme == "exact" else steps
            errors = prices_in_a_year(scheme, steps, seed) - EXPECTED_PRICE
            trials = errors.reshape(-1, paths).mean(axis=1)
            bias, se = errors.mean(), errors.std() / np.sqrt(errors.size)
            # From the variance of single paths, which is far better known than that of few trials.
            rmse = np.sqrt(max(bias**2 - se**2, 0.0) + errors.var() / paths)
            known = f" (in closed form {log_euler_bias(steps):.4f})" if scheme == "log-euler" else ""
            print(
                f"{scheme}, {paths:,} paths x {steps} steps: mean {EXPECTED_PRICE + bias:.3f}, "
                f"bias {bias:.4f} +- {se:.4f}{known}, RMSE {rmse:.3f} "
                f"({np.sqrt(np.mean(trials**2)):.3f} over {len(trials)} trials)"
            )


def print_table_4() -> None:
    for scheme in ("exact", "euler"):
        settings = jaxesg.Settings(paths=4_000_000, scheme=scheme, seed=1)
        outcome, timing = timed(lambda s=settings: pension_outcome(TABLE_1, PensionSaver(), s))
        print(f"{scheme}, {settings.paths:,} paths in {timing.cpu:.0f} CPU seconds")
        for name, figure in outcome._asdict().items():
            print(f"  {name}: {figure.value:,.0f} +- {figure.se:,.0f}")


def print_sensitivities() -> None:
    print("(exact - Euler) / exact in %: VaR, cVaR, upside, expected upside")
    settings = jaxesg.Settings(paths=200_000, seed=1)
    for row in pension_sensitivities(TABLE_1, PensionSaver(), settings, GRIDS):
        gaps = ", ".join(f"{100 * gap.value:.2f} +- {100 * gap.se:.2f}" for gap in row.scheme_gap[1:])
        print(f"  {row.parameter} = {row.value:g}: {gaps}")


if __name__ == "__main__":
    print(machine())
    print_estimation_study()
    print_table_4()
    print_sensitivities()
