"""The routes other than the slot's, one module for each feature."""
