"""A slot's way from its bytes to its answer's."""
