"""Placement jobs on RQ, and their scheduler."""
