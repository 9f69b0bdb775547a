"""The proof that goes with every answer. It shares no code with the solvers."""
