"""The manifest, and what it records of a run."""
