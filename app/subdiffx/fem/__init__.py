"""From a case and a mesh to matrices, loads, initial data and observables."""
