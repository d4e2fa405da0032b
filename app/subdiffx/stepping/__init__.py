"""The time loop and its engines. They see matrices, vectors and a scheme: no forms or files."""
