"""A case made ready to step."""
