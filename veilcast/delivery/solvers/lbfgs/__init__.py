"""A first-order solver for slots that are too large for Newton's method. docs/large-networks.md has the method."""
