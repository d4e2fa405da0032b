"""Subdiffusion on real geometries: the time-fractional diffusion equation, solved under MPI."""

__version__ = "0.1.0"
