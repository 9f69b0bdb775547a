"""The controller: a FastAPI service."""
