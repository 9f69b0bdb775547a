"""HTTP itself: connections, requests, access and refusals."""
