"""How large the errors of a run are, and meshes on which they meet a tolerance."""
