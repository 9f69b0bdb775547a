"""What can be proved of each stream without solving anything. Only channels inside the stated regions are used."""

import numpy as np

from ...numerics.arrays import Flags, Integers, Reals, squares
from .band import Band

# A bound that is exact in theory is moved by this share, to cover rounding.
ROUNDING = 1e-9
# A shape was widened to cover the rounding of its eigenvalues. This share of it is surely inside the stated region.
INSIDE = 0.99


def weakest_gains(band: Band, user: Integers, support: Flags) -> Reals:
    """(S, T): ‖h‖² on each `support`, for a weak channel h in the region of each `user`, as a mean over a subband.

    Each ball's error points straight against the estimate. Of round balls, that is the weakest channel.
    """
    gains, balls = np.empty((len(user), band.subbands)), np.arange(band.spread.shape[2])
    for s, link in enumerate(user.tolist()):
        if len(band.shape) and not band.ball[link].any():
            estimate = band.channel[link] * support[s]
            # The error −α h Ξ⁻¹ lies in the region while α² h Ξ⁻¹ hᴴ ≤ ε².
            error = estimate @ band.shape[link]
            along, error = np.maximum((error * estimate.conj()).sum(axis=1).real, 1e-300), error * support[s]
            size = np.minimum(
                INSIDE * np.sqrt(band.spread[link, :, 0] / along), along / (squares(error).sum(axis=1) + 1e-300)
            )
            left = squares(estimate - size[:, None] * (1 - ROUNDING) * error).sum(axis=1)
        else:
            norms = np.sqrt(squares(band.channel[link]) @ ((band.ball[link, :, None] == balls) & support[s, :, None]))
            left = (np.maximum(norms * (1 + ROUNDING) - np.sqrt(band.spread[link]), 0) ** 2).sum(axis=1)
        gains[s] = left.reshape(-1, band.width).sum(axis=1) / band.width
    return gains


def least_powers(band: Band, gains: Reals, nats: Reals) -> Reals:
    """(S,): what each stream needs for `nats`, with the band to itself and nobody listening. May be infinite.

    By Jensen's inequality, a subband's tones carry no more than they would at their mean gain. Water-filling over the
    n best subbands has the level exp(nats per tone / n − mean log gain), and the true level is the least of these.
    """
    ordered = -np.sort(-gains / band.gap, axis=1)
    with np.errstate(all="ignore"):
        logs = np.log(ordered)
        level = ((nats[:, None] / band.width - logs.cumsum(axis=1)) / np.arange(1, gains.shape[1] + 1)).min(axis=1)
        depth = level[:, None] + logs
        powers = np.where(depth > 0, np.expm1(depth - ROUNDING * np.minimum(depth, 1) - 1e-13) / ordered, 0).sum(axis=1)
    return np.where(ordered[:, 0] > 0, np.maximum(powers, 0), np.inf)


def most_powers(band: Band, support: Flags) -> Reals:
    """(S,): the sum of the limits of the stations in each support."""
    return np.asarray(support[:, np.searchsorted(band.station, np.arange(len(band.cap)))] @ band.cap)
