"""Compiling the function that computes a chunk, for one device or sharded over several."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec, SingleDeviceSharding

from jaxesg.simulation.devices import Device, local_devices

Result = TypeVar("Result")

# Only the CPU's compiler accepts these.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # A chunk is too small to share between cores; each core gets its own. The second pass would
    # remove the barriers before they can keep kernels apart. The third compiles a tiny chunk's loop as
    # one kernel, and aborts the process if it meets a barrier there.
    "xla_disable_hlo_passes": (
        "cpu-parallel-task-assigner,cse_barrier_expander,small-while-loop-hoisting"
    ),
}


@dataclass(frozen=True)
class Kernel(Generic[Result]):
    """`function`, compiled for the devices in use when it is called. JAX allows this only outside `jit`.

    Attributes:
        static: the arguments that are compiled in. Such a kernel is never split.
        split: the arguments that run over the chunk's draws, or their paths, along `axis`. Each device
            takes a share of them, and the devices never communicate. Without any, one device does all.
        axis: also where each result has its draws or paths, unless the results are `summed` over them.
    """

    function: Callable[..., Result]
    static: tuple[str, ...] = ()
    split: tuple[str, ...] = ()
    axis: int = 0
    summed: bool = False

    def __call__(self, *arguments: Any) -> Result:
        devices = local_devices()
        if len(devices) == 1 or not self.split:
            return _on_one(self, devices[0])(*arguments)
        positions = _positions(self)
        draws = min(np.shape(arguments[n])[self.axis] for n in positions)
        spare = -draws % len(devices)

        def padded(array: Any) -> Any:
            widths = [(0, 0)] * np.ndim(array)
            widths[self.axis] = (0, np.shape(array)[self.axis] // draws * spare)
            return np.pad(array, widths)

        def joined(shares: Any) -> Any:
            if self.summed:
                return shares.sum(axis=0)
            whole = np.concatenate(shares, self.axis)
            return whole.take(np.arange(whole.shape[self.axis] // (draws + spare) * draws), self.axis)

        even = (padded(value) if n in positions else value for n, value in enumerate(arguments))
        return jax.tree.map(joined, jax.device_get(sharded(self, devices)(*even)))


def _options(device: Device) -> dict[str, Any] | None:
    return _CPU_OPTIONS if device.platform == "cpu" else None


@cache
def _positions(kernel: Kernel[Any]) -> tuple[int, ...]:
    return tuple(map(list(inspect.signature(kernel.function).parameters).index, kernel.split))


@cache
def _on_one(kernel: Kernel[Result], device: Device) -> Callable[..., Result]:
    settings: dict[str, Any] = {"static_argnames": kernel.static, "compiler_options": _options(device)}
    if device.platform == "cpu" != jax.default_backend():
        # Or an argument that is committed to the GPU would take the CPU's options there.
        settings["out_shardings"] = SingleDeviceSharding(device)
    return jax.jit(kernel.function, **settings)


@cache
def sharded(kernel: Kernel[Any], devices: tuple[Device, ...]) -> Any:
    """The kernel on equal shares of its draws. Each result has a new first axis, over the devices."""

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

    return jax.jit(all_shares, compiler_options=_options(devices[0]))
