"""Keeping compiled programs from one command to the next."""

import os


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up, or off, already."""
    import jax
    from platformdirs import user_cache_path

    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = user_cache_path("jaxesg", appauthor=False, ensure_exists=True)
    except OSError:
        return  # a read-only home only costs compilation time
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
