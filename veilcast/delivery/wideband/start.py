"""First beams and noise for a cell, by regularised zero forcing."""

import numpy as np

from ...numerics.arrays import Complexes, Integers, Reals
from ...numerics.compiled import inner_kernel, kernel
from ...numerics.hermitian import cholesky, solve, square
from .band import Band
from .cells import Cells
from .lagrangian import counts
from .settings import SETTINGS


@inner_kernel
def _add_link(band: Band, link: int, subband: int, heard: float, erred: float, matrix: Complexes) -> None:
    """Add the lower triangle of heard · HᴴH + erred · (the error's covariance), as a mean over the subband's tones."""
    channel, first, antennas = band.channel, subband * band.width, len(matrix)
    for row in range(band.first_row[link], band.first_row[link + 1] if heard else 0):
        for f in range(first, first + band.width):
            for i in range(antennas):
                entry = channel[row, f, i].conjugate() * (heard / (band.width * band.noise[row]))
                for k in range(i + 1):
                    matrix[i, k] += entry * channel[row, f, k]
    for i in range(antennas):
        size = erred * band.spread[link, first + band.width // 2, band.ball[link, i]]
        for k in range(0 if len(band.shape) else i, i + 1):
            matrix[i, k] += size * (band.shape[link, i, k] if len(band.shape) else 1.0)


@inner_kernel
def _form(matrix: Complexes, rows: Complexes, row: int) -> float:
    """xᴴAx, from A's lower triangle."""
    total = 0.0
    for i in range(len(matrix)):
        entry = matrix[i, i] * rows[row, i] / 2
        for k in range(i):
            entry += matrix[i, k] * rows[row, k]
        total += 2 * (rows[row, i].conjugate() * entry).real
    return total


@inner_kernel
def _factor_on(band: Band, block: int, ridge: float, matrix: Complexes) -> None:
    """Factorise matrix + ridge · I on the antennas that may send `block`."""
    for i in range(len(matrix)):
        matrix[i, i] = matrix[i, i] * (1 + 1e-12) + ridge
        for k in range(i):
            if not (band.support[block, i] and band.support[block, k]):
                matrix[i, k] = 0
    cholesky(matrix, len(matrix))


@inner_kernel
def _aim_beam(
    band: Band, cells: Cells, g: int, own: int, sinr: float, prices: Reals, matrix: Complexes, heard: Complexes
) -> float:  # fmt: skip
    """Point column `own` at its user, past the other users and the listeners. Returns what the listeners hear of it."""
    owner, vectors, subband, channel = cells.owner[g], cells.vectors[g], cells.subband[g], band.channel
    stream, antennas, first = owner[own], len(matrix), subband * band.width
    user, gain = band.user[stream], 1e-300
    for i in range(antennas):
        vectors[own, i] = channel[user, first + band.width // 2, i].conjugate() if band.support[stream, i] else 0j
        gain += square(vectors[own, i])
        for k in range(i + 1):
            heard[i, k] = 0
    for e in range(len(band.masks)):
        if band.target[1 + e, stream] > 0:
            _add_link(band, band.users + e, subband, 1.0, 1.0, heard)
    for i in range(antennas):
        for k in range(i + 1):
            matrix[i, k] = heard[i, k]
    _add_link(band, user, subband, 0.0, 1.0, matrix)
    ridge = SETTINGS.beam_ridge * gain
    for other in owner[:own]:
        if band.user[other] != user:
            weight = SETTINGS.avoidance * ridge * prices[other]
            _add_link(band, band.user[other], subband, weight, weight, matrix)
    _factor_on(band, stream, ridge, matrix)
    solve(matrix, antennas, vectors, own)
    signal, floor = 0.0, 1.0
    for j, other in enumerate(owner):
        received = 0.0
        for f in range(first, first + band.width if other >= 0 else 0):
            y = 0j
            for i in range(antennas):
                y += channel[user, f, i] * vectors[j, i]
            received += square(y) / band.width
        if j == own:
            signal = received
        elif other >= 0 and counts(band, 0, stream, other):
            floor += received
    scale = np.sqrt(sinr * floor / signal) if signal > 0 else 0.0
    for i in range(antennas):
        vectors[own, i] *= scale
    return _form(heard, vectors, own)


@kernel
def seat_streams(band: Band, cells: Cells, which: Integers, streams: Integers, sinr: Reals, prices: Reals) -> None:
    """Give each of `streams` a beam of about this SINR in its cell of `which`, with artificial noise if that is new."""
    noise, antennas, channel = len(band.layer), len(band.station), band.channel
    matrix, heard = np.empty((antennas, antennas), np.complex128), np.empty((antennas, antennas), np.complex128)
    plain = np.empty((band.noise_rank, antennas), np.complex128)
    for g, stream, aim in zip(which, streams, sinr):  # noqa: B905 (numba takes no `strict`)
        owner, vectors, subband = cells.owner[g], cells.vectors[g], cells.subband[g]
        own, used, secrecy = 0, 0, 0.0
        for other in owner:
            used, own = used + (other >= 0), own + (0 <= other < noise)
        for i in range(antennas if used > own else 0):
            vectors[used, i] = vectors[own, i]
        owner[used] = noise
        owner[own] = stream
        for kind in range(len(band.target)):
            if kind and band.target[kind, stream] > 0:
                secrecy = band.target[0, stream] / band.target[kind, stream]
            for m in range(cells.shares.shape[3]):
                cells.shares[g, own, kind, m] = 1 / cells.shares.shape[3]
            for f in range(band.width):
                cells.deltas[g, own, kind, f] = 0
        needs_noise = secrecy > 0 and used == own and band.noise_rank > 0
        leak = _aim_beam(band, cells, g, own, aim * (1 + SETTINGS.jamming * needs_noise), prices, matrix, heard)
        if not needs_noise:
            continue

        # The noise avoids the users and the listeners' errors, and has orthonormal factors in that metric.
        masking, power = leak / np.expm1(np.log1p(aim / band.gap) / secrecy), 1e-300
        for i in range(antennas):
            power += square(vectors[own, i])
            for k in range(i + 1):
                matrix[i, k] = heard[i, k] = 0
        for other in owner[: own + 1]:
            _add_link(band, band.user[other], subband, 1 / SETTINGS.jamming, 1 / SETTINGS.jamming, matrix)
        for link in range(band.users, len(band.first_row) - 1):
            _add_link(band, link, subband, 0.0, SETTINGS.error_weight / (1 + masking), matrix)
            _add_link(band, link, subband, 1.0, 0.0, heard)
        _factor_on(band, noise, SETTINGS.noise_ridge / power, matrix)
        factors, weakest = vectors[own + 1 :], np.inf
        for j in range(len(plain)):
            owner[own + 1 + j] = noise
            for i in range(antennas):
                plain[j, i] = 0
                for row in range(band.first_row[band.users] + j, len(channel), len(plain)):
                    plain[j, i] += (
                        channel[row, subband * band.width + band.width // 2, i].conjugate() * band.support[noise, i]
                    )
                factors[j, i] = plain[j, i]
            solve(matrix, antennas, factors, j)
            for k in range(j + 1):
                overlap = 0j
                for i in range(antennas):
                    overlap += plain[k, i].conjugate() * factors[j, i]
                scale = 1 / np.sqrt(overlap.real) if overlap.real > 0 else 0.0
                for i in range(antennas):
                    factors[j, i] = factors[j, i] - overlap * factors[k, i] if k < j else factors[j, i] * scale
                    plain[j, i] = plain[j, i] - overlap * plain[k, i] if k < j else plain[j, i] * scale
            weakest = min(weakest, _form(heard, factors, j) + 1e-300)
        scale = np.sqrt(min(SETTINGS.masking_margin * masking / weakest, SETTINGS.most_jamming))
        for j in range(len(plain)):
            for i in range(antennas):
                factors[j, i] *= scale
