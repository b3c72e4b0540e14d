"""The devices that compute, and the size of chunk that suits them."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, TypeAlias

import jax
from jax._src import xla_bridge
from jax.extend.backend import clear_backends

from jaxesg.errors import InputError

Device: TypeAlias = Any

DEVICES = ("cpu", "gpu")
CPU_CHUNK = 2048
_LARGEST_CHUNK, _LARGEST_PER_DEVICE = 2**22, 2**17
# Several times what a path of the bundled models holds, with two chunks under way at once.
_BYTES_PER_PATH = 2**17
_ASSUMED_MEMORY = 2**32
_cpu_started_alone = False


def local_devices() -> tuple[Device, ...]:
    """All of this machine's devices of the default kind, or those that `jax.default_device` names."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def start_cpu_alone() -> None:
    """Start JAX with only the CPU, unless it has started. A GPU's backend takes most of its memory."""
    global _cpu_started_alone
    if xla_bridge.backends_are_initialized():
        return
    allowed = jax.config.values["jax_platforms"]
    jax.config.update("jax_platforms", "cpu")
    try:
        jax.local_devices()
    finally:
        jax.config.update("jax_platforms", allowed)
    _cpu_started_alone = True


def _allow_every_backend() -> None:
    """Undo `start_cpu_alone`. JAX cannot add a backend, so it must start again."""
    global _cpu_started_alone
    if _cpu_started_alone:
        _cpu_started_alone = False
        clear_backends()


def on_device(kind: str | None, whose: str = "this machine") -> AbstractContextManager[Any]:
    """Use all the devices of one kind in a block. None leaves the choice to JAX."""
    if kind is None:
        return nullcontext()
    if kind == "cpu":
        start_cpu_alone()
    else:
        _allow_every_backend()
    try:
        jax.local_devices(backend=kind)
    except RuntimeError:
        remedy = "it needs an NVIDIA driver and jaxesg's extra 'cuda'; also " * (kind == "gpu")
        raise InputError(
            f"JAX finds no {kind.upper()} on {whose}: {remedy}check that JAX_PLATFORMS allows it"
        ) from None
    return jax.default_device(kind)


def worker_count() -> int:
    """Threads to feed the device with: one a core on the CPU, and two to keep an accelerator busy."""
    if local_devices()[0].platform != "cpu":
        return 2
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Hardware(NamedTuple):
    """What one chunk is spread over. `memory` is the bytes that JAX may use on the smallest device."""

    platform: str
    kind: str
    devices: int
    memory: int

    @staticmethod
    def here() -> "Hardware":
        """That of `local_devices`."""
        devices = local_devices()
        limits = [(one.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY) for one in devices]
        return Hardware(devices[0].platform, devices[0].device_kind, len(devices), min(limits))

    @property
    def chunk(self) -> int:
        """Paths at a time: few enough for a core's cache, or enough to fill an accelerator."""
        if self.platform == "cpu":
            return CPU_CHUNK
        fitting = 1 << (max(self.memory // _BYTES_PER_PATH, CPU_CHUNK).bit_length() - 1)
        return min(min(fitting, _LARGEST_PER_DEVICE) * self.devices, _LARGEST_CHUNK)
