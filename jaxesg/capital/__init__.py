"""The one-year solvency capital requirement."""
