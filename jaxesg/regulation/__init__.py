"""The parameters of Solvency II, as data: a table for each regime."""
