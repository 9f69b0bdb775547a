"""Slots under placements: the tasks that any process can do, and the memory of their results."""
