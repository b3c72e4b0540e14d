"""The one choice of where chunks are computed, and whether they are saved."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

from jaxesg.app.compute.checkpoint import Checkpoint
from jaxesg.app.compute.software import arithmetic
from jaxesg.errors import FileError, InputError, ParameterError, require_choice
from jaxesg.simulation.chunks import Placement, placed
from jaxesg.simulation.devices import DEVICES, Hardware, on_device


@dataclass(frozen=True)
class Computing:
    """What a block uses: the hardware of this machine, or that of the smallest of some `workers`."""

    hardware: Hardware
    workers: int
    checkpoint: Checkpoint | None

    def __str__(self) -> str:
        platform, kind, devices, _ = self.hardware
        used = f"{devices} {platform.upper()} devices" if devices > 1 else f"the {platform.upper()}"
        used += f" ({kind})" * (kind != platform)
        used += f" of {self.workers} Dask worker{'s' * (self.workers > 1)}" * (self.workers > 0)
        if (saved := self.checkpoint) is not None:
            used += (
                f"; {saved.reused:,} of {saved.reused + saved.computed:,} chunks were in the checkpoint"
            )
        return used


@contextmanager
def computing(
    *,
    device: str | None = None,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    inputs: Mapping[str, Any] | None = None,
) -> Iterator[Computing]:
    """Choose where the scenarios, valuations and capital runs of a block are computed.

    With `device="cpu"` or a scheduler, JAX starts on the CPU alone, unless the program has made an array
    already. It then stays there until a block asks for "gpu".

    Args:
        device: "cpu" or "gpu". By default a GPU, if JAX finds one. With a scheduler, the workers' kind.
        scheduler: the address of a Dask scheduler.
        checkpoint: a folder that keeps finished chunks, so that the same block can resume.
        inputs: named values, such as a date, that must also be the same for the checkpoint to serve.

    Yields:
        What the block uses. Printed, it names the hardware and counts the chunks that were reused.

    Examples:
        ```python
        with jaxesg.computing(device="cpu", checkpoint="saved") as used:
            capital = jaxesg.Run.example().scr()
        print(used)
        ```
    """
    if device is not None:
        require_choice("device", device, DEVICES)
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(on_device(device))
            where, rounding = Placement(), arithmetic(Hardware.here())
        else:
            stack.enter_context(on_device("cpu"))  # a GPU here may be a worker's
            where, rounding = stack.enter_context(_cluster(scheduler, device))
        saved = None
        if checkpoint is not None:
            saved = Checkpoint(Path(checkpoint), inputs or {}, where.run, rounding)
            stack.enter_context(_flushing(saved))
            where = replace(where, run=saved)
        with placed(where):
            yield Computing(where.hardware, where.workers, saved)


def _cluster(
    address: str, device: str | None
) -> AbstractContextManager[tuple[Placement, dict[str, str]]]:
    if not address.strip():
        raise ParameterError("scheduler", "must be an address, such as tcp://10.0.0.1:8786")
    if find_spec("distributed") is None:
        raise InputError("a cluster needs Dask: in jaxesg's checkout, pip install '.[cluster]'")
    from jaxesg.app.compute.cluster import connected

    return connected(address, device)


@contextmanager
def _flushing(checkpoint: Checkpoint) -> Iterator[None]:
    try:
        yield
    except BaseException:
        with suppress(FileError):  # the first failure is the one to report
            checkpoint.flush()
        raise
    checkpoint.flush()
