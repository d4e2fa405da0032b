"""The time steppers and their histories. They see matrices and vectors: no forms or files."""
