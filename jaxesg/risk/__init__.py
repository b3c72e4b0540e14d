"""Estimates and risk measures on samples."""
