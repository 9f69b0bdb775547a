"""Which streams are sent, on which beams, and why the rest are not."""
