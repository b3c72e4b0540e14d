"""Checks of arguments, quadrature, root finding, least squares and stable special functions."""
