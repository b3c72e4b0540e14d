"""Setting up a command's process."""

from jaxesg.app.compute.compilation_cache import keep_compiled_code
from jaxesg.simulation.devices import start_cpu_alone


def prepare_process(device: str | None, scheduler: str | None = None) -> None:
    """Choose JAX's cache and backends. Call it before anything makes an array, which starts them all."""
    keep_compiled_code()
    if device == "cpu" or scheduler is not None:
        start_cpu_alone()
