"""The ways to choose a placement. `registry` names them."""
