"""The urban macro non-line-of-sight path loss of 3GPP TR 36.814."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

STREET_WIDTH_M = 20.0
BUILDING_HEIGHT_M = 20.0
MAST_HEIGHT_M = 25.0
USER_HEIGHT_M = 1.5

MIN_DISTANCE_M = 10.0
"""The model holds from here outwards. Anything nearer gets the loss at this distance."""


def urban_macro_loss_db(distance_m: ArrayLike, carrier_hz: float = 2e9) -> NDArray[np.float64]:
    """Path loss in dB, in the shape of `distance_m`.

    >>> round(float(urban_macro_loss_db(100)), 2)
    97.74
    """
    # L = 161.04 − 7.1 lg W + 7.5 lg h − (24.37 − 3.7 (h/h_BS)²) lg h_BS + (43.42 − 3.1 lg h_BS)(lg d − 3)
    #     + 20 lg f_GHz − (3.2 lg²(11.75 h_UT) − 4.97)
    streets = 7.5 * np.log10(BUILDING_HEIGHT_M) - 7.1 * np.log10(STREET_WIDTH_M)
    mast_gain = (24.37 - 3.7 * (BUILDING_HEIGHT_M / MAST_HEIGHT_M) ** 2) * np.log10(MAST_HEIGHT_M)
    user_gain = 3.2 * np.log10(11.75 * USER_HEIGHT_M) ** 2 - 4.97
    at_one_km = 161.04 + streets - mast_gain - user_gain + 20 * np.log10(carrier_hz / 1e9)
    per_decade = 43.42 - 3.1 * np.log10(MAST_HEIGHT_M)
    decades = np.log10(np.maximum(distance_m, MIN_DISTANCE_M) / 1000)
    return np.asarray(at_one_km + per_decade * decades, dtype=np.float64)
