"""Polynomials in the risk factors, and their fit by least squares."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from jaxesg.numerics.checks import Floats

# A product of coordinates, as their positions in rising order: (0, 0, 2) is z0^2 z2, and () is 1.
Term: TypeAlias = tuple[int, ...]

HIGHEST_DEGREE = 10
_BLOCK_ROWS = 4096
# A spread this small beside a factor's size is rounding.
_ROUNDING = 1e-12
# A factor adds nothing if the earlier ones explain all but this share of its standard deviation.
_COLLINEAR = 1e-6


@dataclass(frozen=True)
class Coordinates:
    """Uncorrelated coordinates of unit variance: each is a factor, net of the factors before it.

    Attributes:
        kept: the factor behind each coordinate. Constant and collinear factors have none.
        loadings: by coordinate, how far one unit of it moves every factor.
    """

    centre: Floats
    kept: tuple[int, ...]
    whitening: Floats
    loadings: Floats

    @staticmethod
    def of(factors: Floats) -> "Coordinates":
        """The coordinates of a sample, by Gram-Schmidt."""
        centre = factors.mean(axis=0)
        root = np.linalg.qr(factors - centre, mode="r") / np.sqrt(len(factors))
        spreads = np.linalg.norm(root, axis=0)
        kept: list[int] = []
        for factor in np.flatnonzero(spreads > _ROUNDING * np.abs(centre)).tolist():
            own = np.diag(np.linalg.qr(root[:, [*kept, factor]], mode="r"))[len(kept) :]
            if np.any(np.abs(own) > _COLLINEAR * spreads[factor]):
                kept.append(factor)
        axes, triangle = np.linalg.qr(root[:, kept])
        signs = np.sign(np.diag(triangle))
        whitening = np.zeros((len(centre), len(kept)))
        whitening[kept] = np.linalg.inv(triangle) * signs
        return Coordinates(centre, tuple(kept), whitening, (axes * signs).T @ root)

    def __len__(self) -> int:
        return len(self.kept)

    def __call__(self, factors: Floats) -> Floats:
        """Rows of coordinates from rows of factors."""
        return (factors - self.centre) @ self.whitening

    def names(self, factor_names: Sequence[str]) -> list[str]:
        """The name of the factor behind each coordinate."""
        return [factor_names[factor] for factor in self.kept]


@dataclass(frozen=True)
class Polynomial:
    """A function of rows of risk factors. It takes any number of them in bounded memory."""

    coordinates: Coordinates
    terms: tuple[Term, ...]
    coefficients: Floats

    def __call__(self, factors: Floats) -> Floats:
        values = np.empty(len(factors))
        for rows in _row_blocks(len(factors)):
            values[rows] = self.coefficients @ _monomials(self.coordinates(factors[rows]), self.terms)
        return values

    def describe(self, factor_names: Sequence[str]) -> dict[str, float]:
        """Each term's coefficient, under a name such as `rates.x1^2 * equity.variance`."""
        names = self.coordinates.names(factor_names)

        def name(term: Term) -> str:
            powers = Counter(term).items()
            return " * ".join(names[n] + f"^{power}" * (power > 1) for n, power in powers) or "1"

        return dict(zip(map(name, self.terms), self.coefficients.tolist(), strict=True))


def _row_blocks(rows: int) -> Iterator[slice]:
    """Runs of rows whose monomials fit a core's cache."""
    return (slice(first, first + _BLOCK_ROWS) for first in range(0, rows, _BLOCK_ROWS))


def all_terms(dimensions: int, degree: int) -> tuple[Term, ...]:
    """Every term up to `degree`, the lowest first."""
    powers = range(degree + 1)
    return tuple(term for n in powers for term in combinations_with_replacement(range(dimensions), n))


def _monomials(points: Floats, terms: Sequence[Term]) -> Floats:
    """The terms at rows of coordinates, by term and row. Every term comes after its divisors."""
    columns = np.ascontiguousarray(points.T)
    place = {term: row for row, term in enumerate(terms)}
    values = np.empty((len(terms), len(points)))
    for row, term in enumerate(terms):
        if term:
            np.multiply(values[place[term[:-1]]], columns[term[-1]], out=values[row])
        else:
            values[row] = 1.0
    return values


def cross_products(points: Floats, values: Floats, terms: Sequence[Term], weights: Floats) -> Floats:
    """The weighted sums of products of the terms and, in the last row and column, the values."""
    products = np.zeros((len(terms) + 1, len(terms) + 1))
    for rows in _row_blocks(len(points)):
        block = np.vstack([_monomials(points[rows], terms), values[rows]]) * np.sqrt(weights[rows])
        products += block @ block.T
    return products


def fit_polynomial(factors: Floats, values: Floats, degree: int) -> Polynomial:
    """The least-squares polynomial with every term up to `degree`."""
    coordinates = Coordinates.of(factors)
    terms = all_terms(len(coordinates), degree)
    # Fitting offsets from one value reproduces a constant exactly.
    products = cross_products(coordinates(factors), values - values[0], terms, np.ones(len(values)))
    gram, moments = products[:-1, :-1], products[:-1, -1]
    sizes = np.sqrt(np.maximum(np.diag(gram), _ROUNDING))
    coefficients = np.linalg.lstsq(gram / np.outer(sizes, sizes), moments / sizes)[0] / sizes
    coefficients[0] += values[0]
    return Polynomial(coordinates, terms, coefficients)
