"""Fits of models to market quotes."""
