"""The main solver: a primal-dual interior point on the beams themselves."""
