"""Compiling a function for the devices in use, with the compiler options that suit it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Generic, Literal, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec, make_single_device_sharding

from jaxesg.numerics.checks import is_traced
from jaxesg.simulation.devices import Device, local_devices

Result = TypeVar("Result")
Devices = tuple[Device, ...]
Kind = Literal["chunk", "small"]

# Options for XLA's CPU compiler, by kind of kernel. XLA refuses an option that it does not know, which
# is then dropped (see `_run`). It ignores the name of a pass that it does not know.
CPU_OPTIONS: dict[Kind, dict[str, Any]] = {
    "chunk": {
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": (
            "cpu-parallel-task-assigner,"  # each core has a chunk of its own
            "cse_barrier_expander,"  # it removes the barriers that keep fused loops apart
            "small-while-loop-hoisting"  # it aborts the process on a barrier in a tiny chunk's loop
        ),
    },
    "small": {
        "xla_cpu_use_fusion_emitters": False,  # the older code generator compiles in half the time
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # the arrays are too small to share
    },
}
_retired: set[str] = set()
# Inside another `jit` this returns a tracer, which reveals that `jit` even if no argument is traced.
_nothing = jax.jit(lambda: 0)


@dataclass(frozen=True)
class Kernel(Generic[Result]):
    """`function`, compiled for the devices in use when it is called.

    Attributes:
        kind: `chunk` for a batch of paths, which must run fast and cannot be called inside `jit`.
            `small` for a pricer or a search, which must compile fast and can be called anywhere.
        static: the names of the arguments that are compiled in. Such a kernel is never split.
        split: the arguments that run over the chunk's draws, or their paths, along `axis`. Each device
            takes a share of them, and the devices never communicate. Without any, one device does all.
        axis: also where each result has its draws or paths.
        summed: whether the results are instead sums over the draws. A function that returns a tuple
            can have a flag for each part.
    """

    function: Callable[..., Result]
    kind: Kind = "chunk"
    static: tuple[str, ...] = ()
    split: tuple[str, ...] = ()
    axis: int = 0
    summed: bool | tuple[bool, ...] = False

    def __call__(self, *arguments: Any) -> Result:
        if self.kind == "small" and is_traced(_nothing(), arguments):
            return _run(self, (), arguments)
        devices = local_devices()
        if len(devices) == 1 or not self.split:
            return _run(self, devices[:1], arguments)
        positions = _positions(self)
        draws = min(np.shape(arguments[n])[self.axis] for n in positions)
        spare = -draws % len(devices)

        def padded(array: Any) -> Any:
            widths = [(0, 0)] * np.ndim(array)
            widths[self.axis] = (0, np.shape(array)[self.axis] // draws * spare)
            return np.pad(array, widths)

        def joined(summed: bool, shares: Any) -> Any:
            if summed:
                return shares.sum(axis=0)
            whole = np.concatenate(shares, self.axis)
            return whole.take(np.arange(whole.shape[self.axis] // (draws + spare) * draws), self.axis)

        even = tuple(padded(value) if n in positions else value for n, value in enumerate(arguments))
        results = jax.device_get(_run(self, devices, even))
        return jax.tree.map(
            lambda summed, part: jax.tree.map(partial(joined, summed), part), self.summed, results
        )


def _run(kernel: Kernel[Result], devices: Devices, arguments: tuple[Any, ...]) -> Result:
    """Call the kernel. If that fails, drop any option that XLA refuses and call it again."""
    retired = frozenset(_retired)
    try:
        result: Result = compiled(kernel, devices, retired)(*arguments)
    except jax.errors.JaxRuntimeError:
        options = _options(kernel, devices, retired)
        if not (refused := [name for name in options if not _accepts(devices[0], name, options[name])]):
            raise
        _retired.update(refused)
        return _run(kernel, devices, arguments)
    return result


def _accepts(device: Device, option: str, value: Any) -> bool:
    try:
        with jax.default_device(device):
            _nothing.lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _options(kernel: Kernel[Any], devices: Devices, retired: frozenset[str]) -> dict[str, Any]:
    options = CPU_OPTIONS[kernel.kind] if devices and devices[0].platform == "cpu" else {}
    return {name: value for name, value in options.items() if name not in retired}


@cache
def compiled(kernel: Kernel[Any], devices: Devices, retired: frozenset[str]) -> Any:
    """The kernel under `jax.jit`, for one device or several, without the `retired` options.

    With no devices it is part of another `jit`, and so has no options: JAX allows only the outermost.
    """
    settings: dict[str, Any] = {"compiler_options": _options(kernel, devices, retired) or None}
    if len(devices) > 1:
        return jax.jit(_sharded(kernel, devices), **settings)
    if devices and devices[0].platform == "cpu" != jax.default_backend():
        # Otherwise an argument that is committed to the GPU would take the CPU's options there.
        settings["out_shardings"] = make_single_device_sharding(devices[0])
    return jax.jit(kernel.function, static_argnames=kernel.static, **settings)


@cache
def _positions(kernel: Kernel[Any]) -> tuple[int, ...]:
    return tuple(map(list(inspect.signature(kernel.function).parameters).index, kernel.split))


def _sharded(kernel: Kernel[Any], devices: Devices) -> Callable[..., Any]:
    """The function on equal shares of its draws. Each result has a new first axis, over the devices."""

    def one_share(*arguments: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[None], kernel.function(*arguments))

    def layout(position: int, argument: Any) -> PartitionSpec:
        if position not in _positions(kernel):
            return PartitionSpec()
        return PartitionSpec(*[None] * (kernel.axis % argument.ndim), "paths")

    def all_shares(*arguments: Any) -> Any:
        return jax.shard_map(
            one_share,
            mesh=Mesh(np.array(devices), ("paths",)),
            in_specs=tuple(layout(*numbered) for numbered in enumerate(arguments)),
            out_specs=PartitionSpec("paths"),
            check_vma=False,  # or every loop's first state would have to be marked as varying
        )(*arguments)

    return all_shares
