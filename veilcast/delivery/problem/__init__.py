"""One slot as a conic problem, the form of its solutions, and what can be said of it without solving."""
