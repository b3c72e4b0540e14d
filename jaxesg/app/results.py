"""Results in the plain form that --json prints. Importing this loads no JAX."""

from typing import Any

Result = dict[str, Any]
