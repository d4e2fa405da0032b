"""A solve that writes its output folder, and can be stopped and resumed."""
