"""The solvers, which propose beams and bounds for given streams. None imports another."""
