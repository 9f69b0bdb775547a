"""All that touches Redis: networks, placements, slot history, jobs and the embedded server."""
