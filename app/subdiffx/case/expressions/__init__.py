"""The expression language: text is parsed into a tree, which is evaluated with NumPy."""
