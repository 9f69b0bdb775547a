"""Documents as people read them: a line, or a table for a terminal or a notebook."""
