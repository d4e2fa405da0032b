"""Error-controlled steps. Start with `stepper.py`; docs/method.md has the mathematics."""
