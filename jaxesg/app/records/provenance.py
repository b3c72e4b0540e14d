"""What a result depends on beside its input files: the defaults, the software and the device."""

import os
import platform
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from jaxesg import __version__
from jaxesg.app.compute.software import build
from jaxesg.app.inputs import RunInputs
from jaxesg.app.records.manifest import file_digest
from jaxesg.app.runfile.file import RunFile
from jaxesg.app.runfile.section import dotted
from jaxesg.simulation.chunks import placement

# The libraries that can change a number or the bytes of a file.
_LIBRARIES = (
    *("jax", "jaxlib", "numpy", "scipy", "equinox", "optax"),
    *("pandas", "pyarrow", "python-calamine", "xlsxwriter", "tomlkit", "matplotlib"),
)


def versions() -> dict[str, str]:
    """The versions of jaxesg, Python and the libraries. `build` is a digest of jaxesg's source."""
    found = {"jaxesg": __version__, "build": build()["build"], "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def device() -> dict[str, str | int]:
    """Where the computing is done. The compiler's choice of instructions moves the last digits."""
    hardware, workers = placement().hardware, placement().workers
    return {
        "platform": hardware.platform,
        "kind": _processor() if hardware.platform == "cpu" and not workers else hardware.kind,
        "count": hardware.devices,
        **({"workers": workers} if workers else {}),
        "system": f"{platform.system()} {platform.machine()}",
        "xla_flags": os.environ.get("XLA_FLAGS", ""),
    }


def named_inputs(command: str, file: RunFile) -> dict[str, Any]:
    """All that a command is given, by dotted key. A file counts by its content, wherever it lies."""
    files = {
        key: f"a file with SHA-256 {file_digest(path)!s:.16}" for key, path in file.inputs().items()
    }
    keys = dotted(file.spec.with_defaults())
    del keys["strict"]  # it changes no figure
    return {"the command": command} | keys | files


def _processor() -> str:
    with suppress(OSError):  # on Linux, `platform` gives only the architecture
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def resolved_settings(file: RunFile, fitted: RunInputs) -> dict[str, Any]:
    """The run file with its defaults, and the `parameters` of `fitted`, the run after any fit."""
    spec, simulation = file.spec, fitted.settings
    settings = spec.with_defaults()
    settings.pop("parameters", None)  # those of the rules have a key of their own in the record
    settings["scenarios"] = settings.get("scenarios", {}) | asdict(simulation)
    if spec.insurer:
        method = fitted.capital_method
        settings["capital"] = settings.get("capital", {}) | {"method": method.name} | vars(method)
    if spec.rates or spec.economy:
        economy = fitted.economy
        parameters = economy.parameters()
        settings["parameters"] = {name: np.asarray(x).tolist() for name, x in parameters.items()}
        if used := fitted.file.spec.correlation:
            settings["parameters"] |= dotted({"correlation": used.given()})
        offered = {name: model.schemes for name, model in economy.models.items()}
        settings["schemes"] = {
            name: simulation.scheme if simulation.scheme in schemes else schemes[0]
            for name, schemes in (offered or {"economy": economy.schemes}).items()
        }
    return settings
