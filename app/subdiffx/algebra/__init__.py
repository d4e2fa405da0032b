"""Distributed linear algebra. A vector is the NumPy array of the entries that a rank owns."""
