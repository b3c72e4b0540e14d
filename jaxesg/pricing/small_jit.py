"""`jax.jit` for pricers and searches, which take far longer to compile than to run."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar

import jax

from jaxesg.numerics.checks import is_traced
from jaxesg.simulation.devices import Device, local_devices

Result = TypeVar("Result")

# The CPU's older code generator takes little over half the time, and these arrays are too small to
# share between cores.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# Its result is traced just when the caller is being compiled.
_probe = jax.jit(lambda: 0)


def small_jit(function: Callable[..., Result], static: tuple[int, ...] = ()) -> Callable[..., Result]:
    """The compiled function. `static` gives the positions of its static arguments."""

    @cache
    def compiled(device: Device | None) -> Callable[..., Result]:
        options = None if device is None else _options(device)
        return jax.jit(function, static_argnums=static, compiler_options=options)

    @wraps(function)
    def call(*arguments: Any) -> Result:
        # Only the outermost compilation may have options.
        return compiled(None if is_traced(_probe(), arguments) else local_devices()[0])(*arguments)

    return call


@cache
def _options(device: Device) -> dict[str, Any] | None:
    if device.platform == "cpu":
        # XLA refuses an option that it has retired.
        with suppress(jax.errors.JaxRuntimeError):
            _probe.lower().compile(_CPU_OPTIONS)
            return _CPU_OPTIONS
    return None
