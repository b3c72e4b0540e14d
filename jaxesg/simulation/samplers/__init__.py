"""The ways to spread normals over the paths. See docs/methods/samplers.md."""
