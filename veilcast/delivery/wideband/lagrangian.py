"""One cell's part of the Lagrangian: its value, each constraint's gradient, and a metric for each column.

Constraint kS + s is stream s's rate (k = 0) or its leak to listener k − 1, and the stations' limits follow. With a
price for each, the Lagrangian is a sum over cells:

    Σ (1 + station's price) · power − Σ price · rate + Σ price · leak.
"""

import numpy as np

from ...numerics.arrays import Complexes, Integers, Reals
from ...numerics.compiled import inner_kernel, kernel
from ...numerics.hermitian import cholesky, square
from .band import Band
from .cells import Cells
from .reception import receive

# Keeps a metric positive definite through rounding, as a share of its diagonal.
RIDGE = 1e-12


@inner_kernel
def counts(band: Band, kind: int, stream: int, other: int) -> bool:
    """Whether a column of `other` interferes with the stream at its user (kind 0), or masks it from a listener."""
    if other == stream or other == len(band.layer):
        return other != stream
    if kind:
        return bool(band.masks[kind - 1, other])
    return bool(band.user[other] != band.user[stream] or band.layer[other] > band.layer[stream])


@kernel
def measure(
    band: Band, cells: Cells, g: int, prices: Reals, blur: float, rows: Integers, slopes: Complexes, metric: Complexes
) -> tuple[int, float]:
    """Bring cell g's `nats`, `power` and multipliers up to date. Returns its number of constraints and its Lagrangian.

    rows, slopes: (U,) and (U, K, N), receive each constraint's number and its gradient, signed so that less is better.
    metric: (K, N, N) or empty. Receives the Cholesky factors of a Gauss-Newton matrix for each beam, then the noise.
    """
    owner, vectors, support, station, target = cells.owner, cells.vectors, band.support, band.station, band.target
    streams, antennas, limits = len(band.layer), len(station), target.size
    used, beams, terms, merit = 0, 0, 0, 0.0
    for stream in owner[g]:
        used, beams = used + (stream >= 0), beams + (0 <= stream < streams)
    metrics = min(used, beams + 1, len(metric))
    for b in range(len(band.cap)):
        cells.power[g, b] = 0
    for j in range(used):
        for i in range(antennas):
            cells.power[g, station[i]] += square(vectors[g, j, i])
            merit += (1 + prices[limits + station[i]]) * square(vectors[g, j, i])
            for k in range(i + 1 if j < metrics else 0):
                metric[j, i, k] = 1 + prices[limits + station[i]] if k == i else 0.0

    chosen, columns = np.empty(used, np.int64), np.empty((used, antennas), np.complex128)
    curvature = np.empty((antennas if metrics else 0, antennas), np.complex128)
    for own in range(beams):
        stream = owner[g, own]
        for kind in range(len(target)):
            cells.nats[g, own, kind] = 0
            if not target[kind, stream] > 0:
                continue
            count = 0
            for j in range(used):
                if counts(band, kind, stream, owner[g, j]):
                    chosen[count], count = j, count + 1
            chosen[count], count = own, count + 1
            for j in range(count):
                for i in range(antennas):
                    columns[j, i] = vectors[g, chosen[j], i]
            nats, sinr = receive(
                band, band.users + kind - 1 if kind else band.user[stream], cells.subband[g], columns[:count], blur,
                cells.shares[g, own, kind], cells.stretch[g, own, kind], cells.deltas[g, own, kind], curvature,
            )  # fmt: skip
            rows[terms], sign = kind * streams + stream, 1.0 if kind else -1.0
            price = prices[rows[terms]]
            cells.nats[g, own, kind], merit = nats, merit + sign * price * nats
            for j in range(used):
                for i in range(antennas):
                    slopes[terms, j, i] = 0
            for place in range(count):
                j = chosen[place]
                for i in range(antennas):
                    slopes[terms, j, i] = sign * columns[place, i] if support[owner[g, j], i] else 0j
                weight = price if j == own else price * sinr
                for i in range(antennas if j < metrics else 0):
                    for k in range(i + 1):
                        metric[j, i, k] += weight * curvature[i, k]
            terms += 1

    for j in range(metrics):
        for i in range(antennas):
            metric[j, i, i] *= 1 + RIDGE
            for k in range(i):
                if not (support[owner[g, j], i] and support[owner[g, j], k]):
                    metric[j, i, k] = 0
        cholesky(metric[j], antennas)
    return terms, merit


@kernel
def measure_all(band: Band, cells: Cells, prices: Reals, blur: float) -> Reals:
    """(G,): every cell's Lagrangian, with its `nats` and `power` brought up to date."""
    _, columns, antennas = cells.vectors.shape
    rows = np.empty(columns * len(band.target), np.int64)
    slopes, nothing = np.empty((len(rows), columns, antennas), np.complex128), np.empty((0, 0, 0), np.complex128)
    merits = np.empty(len(cells.subband))
    for g in range(len(merits)):
        merits[g] = measure(band, cells, g, prices, blur, rows, slopes, nothing)[1]
    return merits
