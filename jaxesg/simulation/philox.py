"""Standard normals as a pure function of a key and a counter.

The bits are Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and the transform is Box-Muller.
`jax.random` has the same generator, but takes no counter and costs twice as much a normal, and noise
is most of the cost of a path. See docs/methods/performance.md.
"""

from math import factorial, pi

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxesg.numerics.special import horner

Words = tuple[Array, Array, Array, Array]

_LOW_HALF = np.uint64(0xFFFFFFFF)
_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_INCREMENTS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_SINE = [(-1) ** n / factorial(2 * n + 1) for n in range(12)]
_COSINE = [(-1) ** n / factorial(2 * n) for n in range(12)]

PACKED_SIGN_BITS = np.uint64(0x8000000080000000)


def philox(key: Array, counter: Words) -> Words:
    """Four random 32-bit words for a 64-bit key and four 32-bit counters, all held in uint64.

    Wide lanes let the compiler use the widening vector multiply with no shuffles.
    """
    a, b, c, d = counter
    low_key, high_key = key & _LOW_HALF, key >> 32
    for _ in range(10):
        first, second = (a & _LOW_HALF) * _MULTIPLIERS[0], (c & _LOW_HALF) * _MULTIPLIERS[1]
        a, b, c, d = (second >> 32) ^ b ^ low_key, second, (first >> 32) ^ d ^ high_key, first
        low_key, high_key = low_key + _KEY_INCREMENTS[0], high_key + _KEY_INCREMENTS[1]
    return a & _LOW_HALF, b & _LOW_HALF, c & _LOW_HALF, d & _LOW_HALF


def _box_muller(uniform: Array, angle: Array, series_terms: int) -> tuple[Array, Array]:
    """Two normals from a uniform in (0, 1] and an angle in units of 2^-32 of a turn."""
    radius = jnp.sqrt(2 * jnp.abs(jnp.log(uniform)))
    # XLA does not vectorise sin and cos on the CPU, and on half the angle their series are short.
    half = angle * (pi * 2.0**-32)
    sine = half * horner(half**2, _SINE[:series_terms])
    cosine = horner(half**2, _COSINE[:series_terms])
    return radius * (1 - 2 * sine * sine), 2 * radius * sine * cosine


def packed_normal_pair(words: Words) -> Array:
    """Two float32 normals in one uint64. They reach 6.66 standard deviations.

    With two outputs, XLA would run the generator for each. The barriers cut the work into three
    kernels, each short enough for the processor to overlap its iterations.
    """
    bits = lax.optimization_barrier(words[0] | (words[1] << 32))
    uniform = (((bits & _LOW_HALF) >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31
    uniform, angle = lax.optimization_barrier(uniform), _signed(bits >> 32).astype(jnp.float32)
    low, high = (
        lax.bitcast_convert_type(normal, jnp.uint32).astype(jnp.uint64)
        for normal in _box_muller(uniform, angle, 7)
    )
    return low | (high << 32)


def unpack_normal(packed: Array, half: int) -> Array:
    """The first (0) or second (1) normal of a packed pair, as float64."""
    bits = (packed >> 32 * half).astype(jnp.uint32)
    return lax.bitcast_convert_type(bits, jnp.float32).astype(jnp.float64)


def precise_normal_pair(words: Words) -> Array:
    """The same two normals to float64 precision, as one complex number. They reach 9.5 deviations."""
    uniform = (words[0].astype(float) + (words[2].astype(float) + 0.5) * 2.0**-32) * 2.0**-32
    angle = _signed(words[1]).astype(float) + words[3].astype(float) * 2.0**-32
    return lax.complex(*_box_muller(uniform, angle, 12))


def _signed(word: Array) -> Array:
    return lax.bitcast_convert_type(word.astype(jnp.uint32), jnp.int32)
