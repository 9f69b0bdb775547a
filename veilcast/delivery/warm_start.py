"""The previous slot's beams, kept as a start for the next."""


class WarmStart:
    """Pass the same one to `deliver` for each slot of a network."""
