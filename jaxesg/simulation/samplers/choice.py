"""The sampler that settings ask for."""

import jax.numpy as jnp

from jaxesg.simulation.dynamics import AbstractDynamics
from jaxesg.simulation.samplers.base import AbstractSampler, Plain
from jaxesg.simulation.samplers.directions import Intervals, brownian_bridge, principal_components
from jaxesg.simulation.samplers.latin_hypercube import LatinHypercube
from jaxesg.simulation.samplers.moment_matching import MomentMatching
from jaxesg.simulation.samplers.sobol import Sobol, pair_digits
from jaxesg.simulation.settings import Settings
from jaxesg.simulation.stepper import AbstractStepper


def make_sampler(
    dynamics: AbstractDynamics, stepper: AbstractStepper, settings: Settings, first_date: int
) -> AbstractSampler:
    """A sampler whose draws have `settings.paths_per_draw` paths, which start at `first_date`."""
    if settings.sampler == "lhs":
        return LatinHypercube(settings.paths_per_draw)
    # A model without noise has no directions, and needs only draws of the right size.
    if settings.sampler == "moment-matching" or (settings.sampler == "sobol" and not stepper.normals):
        return MomentMatching(settings.paths_per_draw)
    if settings.sampler != "sobol":
        return Plain(mirrored=settings.sampler == "antithetic")

    steps = settings.steps_per_year
    first = first_date * steps // settings.outputs_per_year
    intervals = Intervals.covering(first, settings.years * steps, stepper.normals)
    if settings.construction == "pca":
        directions = principal_components(dynamics, stepper, intervals, 1 / steps)
    else:
        directions = jnp.asarray(brownian_bridge(intervals, stepper.normals, stepper.drivers))
    digits = jnp.asarray(pair_digits(directions.shape[-1], settings.replicate_paths))
    return Sobol(directions, digits, intervals, settings.paths_per_draw // 2)
