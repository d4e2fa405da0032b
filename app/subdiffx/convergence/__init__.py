"""Convergence studies: how the error falls with the step and the cell size."""
