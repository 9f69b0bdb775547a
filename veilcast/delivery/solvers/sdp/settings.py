"""Every number that steers the SDP solvers. All were chosen by hand, and none can make an answer unsound."""

from typing import NamedTuple


class SdpSettings(NamedTuple):
    # The interior point.
    max_iterations: int = 80
    typical_iterations: int = 20
    max_bytes: float = 1e9  # a problem that needs more memory is not attempted
    start_slack: float = 10.0  # the slacks start at this multiple of the identity, and the duals at the identity
    step_share: float = 0.95  # of the way to the boundary
    diagonal_lifts: tuple[float, ...] = (0.0, 1e-13, 1e-10, 1e-7)  # in turn, when rounding leaves the matrix indefinite

    # Rank reduction.
    penalties: tuple[float, ...] = (1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0)
    spill: float = 1e-4  # a stream is of rank one with less than this share of its power outside its principal beam
    negligible_an: float = 1e-9  # a direction of the artificial noise with less of the total power is left out
    negligible_power: float = 1e-15  # an eigenvector with less of it is rounding, and gives no column

    # Reference mode.
    reference_gap: float = 1e-3  # within which its result is `optimal`
    max_violation: float = 1e-3  # of a point that counts: a constraint's least eigenvalue over its largest term
    least_divisor: float = 1e-2  # a constraint is divided by its squared radius, but by no less than this
    spare_share: float = 0.2  # of the time, for the caller to finish the beams or find others,
    max_spare_s: float = 2.0  # but no more than this
    solver_share: float = 0.9  # of what is left, as the solver's own limit, so that it hands over the point that it has
    least_s: float = 0.05  # CVXPY sets up no SDP in less time, so none is begun


SDP = SdpSettings()
