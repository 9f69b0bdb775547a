"""The semidefinite relaxation, by our own interior point or by CVXPY, and the way back to beams."""
