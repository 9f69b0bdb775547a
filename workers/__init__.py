"""Placement workers on RQ, and the scheduler."""
