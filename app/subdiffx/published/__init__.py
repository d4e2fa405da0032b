"""The published error tables of the scheme, and our values beside them."""
