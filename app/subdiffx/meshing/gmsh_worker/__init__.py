"""The program in which Gmsh runs.

A process of its own keeps Gmsh's global state, signal handlers, output and crashes away from the
solver. It runs as a top-level package and imports nothing from subdiffx, so that it starts quickly
and without MPI.
"""
