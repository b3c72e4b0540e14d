"""Noise, the engine and the scenario set. Knows no particular model."""
