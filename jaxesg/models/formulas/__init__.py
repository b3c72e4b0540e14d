"""The option formulas that models are built with."""
