"""Studies, the published experiments and fits: clients of the solver."""
