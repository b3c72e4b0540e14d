"""Quadrature, root finding and stable special functions."""
