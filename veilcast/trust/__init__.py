"""Trust: what listeners remember, how caches follow a change of trust, and advice on whom to distrust."""
