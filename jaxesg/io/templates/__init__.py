"""The standard formula's figures in the rows of Solvency II's quantitative reporting templates."""
