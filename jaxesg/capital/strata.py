"""The quantile from a stratified revaluation of scenarios that a proxy has ranked.

The ranking is cut into strata, thinnest at the proxy's quantile, and one scenario of each is revalued
and stands for it. The proxy's values never enter the result: a bad ranking raises the standard error,
which is measured from how often neighbouring strata fall on different sides of the quantile.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jaxesg.capital.horizon import Horizon, Outer
from jaxesg.capital.importance import Mixture
from jaxesg.capital.sequential import allocate, noise_bias
from jaxesg.numerics.checks import Floats
from jaxesg.risk.quantile import Distribution
from jaxesg.simulation.noise import Stream

# Strata spread evenly over twice the tail, for each one near the quantile. They serve tail measures.
_TAIL_SHARE = 0.5
# A standard error in probability, as a share of the level.
_ROUGH = 0.15


class Ranking:
    """A sample of the mixture that can grow, in the order of the proxy's values."""

    def __init__(
        self, horizon: Horizon, mixture: Mixture, proxy: Callable[[Floats], Floats], size: int
    ) -> None:
        self._horizon, self._mixture, self._proxy = horizon, mixture, proxy
        self.states = np.zeros((0, len(horizon.state_names)))
        self.ratios, self._values = np.zeros((2, 0))
        self.grow(size)

    def __len__(self) -> int:
        return len(self.ratios)

    def grow(self, size: int) -> None:
        """Add scenarios until there are at least `size`."""
        if size > len(self):
            more = self._mixture.sample(self._horizon, size - len(self), len(self))
            self.states = np.concatenate([self.states, more.outer.states])
            self.ratios = np.concatenate([self.ratios, more.ratios])
            self._values = np.concatenate([self._values, self._proxy(more.factors)])
            self.by_proxy = Distribution(self._values, self.ratios / size)


@dataclass(frozen=True)
class Design:
    """How to revalue a ranking.

    Attributes:
        body: strata of equal probability, which look for losses that the proxy misses.
        near: further strata, around the proxy's quantile.
        width: how far around it: the error of the proxy and of a revaluation together.
        fewest_draws: for any scenario.
        most_draws: for one at the quantile.
    """

    body: int
    near: int
    width: float
    fewest_draws: int
    most_draws: int

    @property
    def strata(self) -> int:
        """How many scenarios are revalued."""
        return self.body + self.near + round(_TAIL_SHARE * self.near)

    @property
    def doublings(self) -> int:
        """The steps from the first draws to the most."""
        return max(int(math.log2(self.most_draws / self.fewest_draws)), 0)

    @property
    def first_draws(self) -> int:
        """Between the fewest and twice that."""
        return max(math.ceil(self.most_draws / 2**self.doublings), self.fewest_draws)

    @property
    def last_draws(self) -> int:
        """The most, rounded up so that doublings reach it."""
        return self.first_draws << self.doublings

    def scaled(self, share: float) -> "Design":
        """The same with a share of the strata."""
        return replace(self, body=math.ceil(share * self.body), near=math.ceil(share * self.near))


@dataclass(frozen=True)
class Survey:
    """The result of revaluing one scenario of each stratum.

    Attributes:
        outer_se: the quantile's error from the size of the ranking.
        strata_se: its error from the choice within strata, and from inner noise.
        rough: whether these errors are too large to be measured well.
        width: as in `Design`, but measured.
        paths: the inner paths that it took.
    """

    design: Design
    outer: Outer
    funds: Floats
    weights: Floats
    quantile: float
    outer_se: float
    strata_se: float
    inner_se: float
    bias: float
    rough: bool
    width: float
    paths: int

    @property
    def se(self) -> float:
        """The quantile's standard error."""
        return math.hypot(self.outer_se, self.strata_se)


def survey(
    horizon: Horizon, ranking: Ranking, design: Design, level: float, first: int, limit: float
) -> Survey:
    """Revalue one scenario of each stratum, with inner noise numbered from `first`."""
    ranked, spent = ranking.by_proxy, horizon.inner_paths
    edges = _edges(ranked, design, level)
    masses = np.diff(edges)
    uniforms = np.random.default_rng([horizon.settings.seed, Stream.INNER, first]).random(len(masses))
    ranks = np.searchsorted(ranked.cumulative[:-1], edges[:-1] + uniforms * masses)
    chosen = ranked.order[ranks]
    outer = Outer(first + np.arange(len(chosen)), ranking.states[chosen])

    def threshold(values: Floats) -> float:
        return Distribution(values, masses).quantile(level)

    found = allocate(horizon, outer, design.first_draws, design.doublings, threshold, limit=limit)
    revalued = Distribution(found.value, masses)
    quantile = revalued.quantile(level)
    below = found.value <= quantile

    # The strata may miss the rare large ratios in the tail, and the proxy may miss part of the tail.
    proxy_tail = ranking.ratios[ranked.order[ranked.cumulative <= level]]
    by_strata = float(masses[below] @ ranking.ratios[chosen[below]])
    square = max(by_strata, float(proxy_tail @ proxy_tail) / len(ranking))
    outer_variance = max(square - level**2, 0.0) / len(ranking)
    strata_variance = (masses[1:] * masses[:-1]) @ (below[1:] != below[:-1]) / 2
    probability_se = math.sqrt(outer_variance + strata_variance)
    sparsity = revalued.sparsity(level, probability_se)

    closest = np.argsort(np.abs(found.value - quantile))[: design.near // 5 + 1]
    inner_variance = float(np.mean((found.draw_variance / found.draws)[closest]))
    around = np.argsort(np.abs(edges[1:] - level))[: design.near // 2 + 2]
    # Likelihood ratios sum to 1 only on average. The body takes up the difference.
    upper = ~below if masses[below].sum() < 1 and not below.all() else np.ones_like(below)
    weights = np.where(upper, masses * (1 - masses[~upper].sum()) / masses[upper].sum(), masses)
    return Survey(
        design=design,
        outer=outer,
        funds=found.value,
        weights=weights,
        quantile=quantile,
        outer_se=sparsity * math.sqrt(outer_variance),
        strata_se=sparsity * math.sqrt(strata_variance),
        inner_se=math.sqrt(inner_variance),
        bias=noise_bias(inner_variance, level * sparsity),
        rough=probability_se > _ROUGH * level,
        width=float(np.std((found.value - ranked.values[ranks])[around])),
        paths=horizon.inner_paths - spent,
    )


def _edges(ranked: Distribution, design: Design, level: float) -> Floats:
    """The bounds of the strata, as probabilities from the worst scenario up."""
    bounds = np.append(0.0, ranked.cumulative)
    masses = np.diff(bounds)
    distances = ranked.values - ranked.quantile(level)
    # Cauchy's heavy tails keep some strata wherever the proxy errs by far more than usual.
    nearness = 1 / (1 + (distances / design.width) ** 2) if design.width else np.ones(len(masses))
    near, tail = masses * nearness, masses * (bounds[:-1] < 2 * level)
    focused = near / near.sum() + _TAIL_SHARE * tail / tail.sum()
    strata = np.append(0.0, np.cumsum(design.body * masses / bounds[-1] + design.near * focused))
    return np.interp(np.linspace(0, strata[-1], design.strata + 1), strata, bounds)
