"""Keeping compiled programs from one command to the next.

JAX's own store writes each file in place and never replaces one, so a file that a crash has torn stays
torn. Its limit on size needs a lock, and fails on files that were written without it. `Store` takes its
place, with the same files.
"""

import os
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache as jax_cache
from platformdirs import user_cache_path

DEFAULT_BYTES = 2**30
_SUFFIX = "-cache"


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up, or off, already."""
    use_safe_store()
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = user_cache_path("jaxesg", appauthor=False, ensure_exists=True)
    except OSError:
        return  # a read-only home only costs compilation time
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        if "JAX_COMPILATION_CACHE_MAX_SIZE" not in os.environ:
            jax.config.update("jax_compilation_cache_max_size", DEFAULT_BYTES)


@cache
def use_safe_store() -> None:
    """Have JAX keep any cache on a local disk in a `Store`."""
    # JAX has no public way to choose a store. A version without these names keeps its own.
    if not all(hasattr(jax_cache, name) for name in ("get_file_cache", "decompress_executable")):
        return
    jaxs_own = jax_cache.get_file_cache

    def open_store(path: str) -> Any:
        if "://" in str(path):
            return jaxs_own(path)
        return Store(Path(path), jax.config.values["jax_compilation_cache_max_size"]), path

    jax_cache.get_file_cache = open_store
    jax_cache.reset_cache()


class Store:
    """A folder of compiled programs, of at most `limit` bytes, or of any size if that is negative.

    Processes share it without a lock: a file appears whole or not at all, and one that is torn or has
    gone only costs a compilation. Each further process may overfill it by a tenth of the limit.
    """

    def __init__(self, folder: Path, limit: int) -> None:
        self._path, self._limit = folder, limit
        self._room = 0

    def get(self, key: str) -> bytes | None:
        """A program, if it is there and whole."""
        file = self._path / f"{key}{_SUFFIX}"
        try:
            content = file.read_bytes()
            if not jax_cache.decompress_executable(content):
                return None
        except Exception:  # each compressor that JAX may use has an error of its own
            return None
        with suppress(OSError):
            os.utime(file)
        return content

    def put(self, key: str, value: bytes) -> None:
        """Keep a program, in place of any torn copy. A full disk only costs compilation time."""
        # With this suffix, a draft that a killed process leaves is in time removed like any program.
        draft = self._path / f"{uuid.uuid4().hex}-draft{_SUFFIX}"
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(value)
            draft.replace(self._path / f"{key}{_SUFFIX}")
        except OSError:
            with suppress(OSError):
                draft.unlink()
        self._room -= len(value)
        if self._room < 0 <= self._limit:
            self._room = self._limit // 10
            self._trim(self._limit - self._room)

    def _trim(self, size: int) -> None:
        """Remove the programs that were used longest ago, until the rest fit in `size` bytes."""
        files = []
        for file in self._path.glob(f"*{_SUFFIX}"):
            with suppress(OSError):  # another process has removed it
                status = file.stat()
                files.append((status.st_mtime_ns, status.st_size, file))
        for _, length, file in sorted(files, reverse=True):
            size -= length
            if size < 0:
                with suppress(OSError):
                    file.unlink()
