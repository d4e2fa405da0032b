"""Solving one step. An engine sees matrices and vectors: no forms, files or schemes."""
