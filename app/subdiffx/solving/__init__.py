"""A case made ready to step, and the public functions that solve one."""
