"""The ways to spread normals over the paths. See docs/samplers.md."""
