"""Scrambled Sobol points in antithetic pairs, as normals.

Sobol points 2i and 2i + 1 differ in the first binary digit of each coordinate and in no other. Let that
digit choose the sign, and the scrambled others the magnitude: then the two points are mirror images,
and the whole is still a scrambled net. Digits are held with the first in the lowest bit.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxesg.simulation.philox import Words


@cache
def pair_digits(dimensions: int, points: int) -> NDArray[np.uint32]:
    """The digits of every other one of the first `points` points, by dimension and pair."""
    from scipy.stats import qmc  # slow to load, and only this sampler needs it

    uniforms = qmc.Sobol(dimensions, scramble=False).random(points)[::2].T
    places = np.arange(int(points).bit_length())
    digits = (uniforms[..., None] * 2.0 ** (places + 1)).astype(np.uint32) & 1
    return (digits << places).sum(axis=-1).astype(np.uint32)


def scrambled(digits: Array, keys: Words) -> Array:
    """Flip each digit at random, in a way that depends on the earlier digits only.

    Carries run towards the later digits. After the last product and sum, any two points have the same
    joint law as under Owen's (1995) nested scramble, so means are unbiased and have its variance. The
    square breaks up the lattice that products alone leave, whose errors have heavy tails.
    """
    a, b, c, d = (word.astype(jnp.uint32) for word in keys)
    digits = digits * (a | 1) + b
    digits ^= digits * digits << 1
    return digits * (c | 1) + d


def scrambled_normals(digits: Array, keys: Words) -> Array:
    """The first point of each pair. Its normals reach 6.34 standard deviations."""
    # The scramble makes no use of the lowest bit of a multiplier.
    negative = (digits ^ keys[2].astype(jnp.uint32)) & 1
    magnitude = tail_normal(scrambled(digits >> 1, keys))
    return jnp.where(negative == 1, -magnitude, magnitude)


def tail_normal(digits: Array) -> Array:
    """The positive normal beyond which lies the share of its half that 31 digits spell."""
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        digits = ((digits & mask) << width) | ((digits >> width) & mask)
    share = ((digits << 16) | (digits >> 16)) >> 1
    return 2**0.5 * lax.erf_inv(1 - (share.astype(float) + 0.5) * 2.0**-31)
