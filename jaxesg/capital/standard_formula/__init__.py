"""The standard formula of Solvency II, the risk margin and the MCR."""
