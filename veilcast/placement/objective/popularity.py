"""How often each layer will be asked for, from how often and how lately it was.

A file's share is its count of requests, each halved once a half-life, plus a prior that follows Zipf's law down the
library's list. The history itself chooses the half-life, the prior's weight and its exponent. Where the list's order
says nothing, the exponent comes out as 0 and the prior is even.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from ...model import Network, Slot
from ...numerics.arrays import Integers, Reals

HALF_LIVES = (2.0, 1.0, 0.5, 0.25, 0.125, 0.0625, 0.03125)
"""In lengths of the history."""

PARTS = 10
"""A half-life is judged by how well each of so many parts of the history is foretold by those before it."""

EXPONENTS = np.linspace(0, 1.6, 17)

MOST_PRIOR = 2.0
"""The prior weighs no more than this many times the requests."""

EVIDENCE = 2.0
"""Nats by which a shorter half-life, or an uneven prior, must explain the requests better."""


def _prior(counts: Reals) -> Reals:
    """The Dirichlet prior of greatest marginal likelihood, as requests for each file."""
    total, seen = counts.sum(), np.flatnonzero(counts)
    if not total:
        return np.full(len(counts), 1 / len(counts))
    weights = MOST_PRIOR * total * 0.5 ** np.arange(12)
    best, prior = -np.inf, counts
    for exponent in EXPONENTS:
        shares = np.arange(1.0, len(counts) + 1) ** -exponent
        shares /= shares.sum()
        alpha = np.outer(weights, shares[seen])
        fit = gammaln(weights) - gammaln(weights + total) + (gammaln(alpha + counts[seen]) - gammaln(alpha)).sum(axis=1)
        if (score := fit.max() - EVIDENCE * (exponent > 0)) > best:
            best, prior = score, weights[fit.argmax()] * shares
    return prior


def _weights(age: Reals, half_life: float) -> Reals:
    """Scaled so that their sum is the effective number of requests."""
    weights = 0.5 ** (age / half_life)
    return np.asarray(weights * weights.sum() / (weights @ weights)) if len(age) else weights


def _half_life(file: Integers, age: Reals, files: int) -> float:
    part = np.minimum((1 - age) * PARTS, PARTS - 1).astype(int)
    prior = np.outer(0.25 ** np.arange(4), _prior(np.bincount(file, minlength=files).astype(float)))
    scores = []
    for half_life in HALF_LIVES:
        counts, fits = np.zeros(files), np.zeros(len(prior))
        for asked in (file[part == number] for number in range(PARTS)):
            fits += np.log((counts[asked] + prior[:, asked]) / (counts.sum() + prior.sum(axis=1))[:, None]).sum(axis=1)
            counts = counts * 0.5 ** (1 / PARTS / half_life) + np.bincount(asked, minlength=files)
        scores.append(fits.max())
    return next(each for each, score in zip(HALF_LIVES, scores, strict=True) if score >= max(scores) - EVIDENCE)


def _requests(network: Network, history: Sequence[Slot]) -> tuple[Integers, Integers, Reals]:
    """Each request's file, its number of layers, and its age in lengths of the history."""
    rows = [(network.file_index[r.file], r.layers, at) for at, slot in enumerate(history) for r in slot.requests]
    file, layers, position = np.array(rows, np.int64).reshape(-1, 3).T
    return file, layers, 1 - (position + 1) / len(history)


def half_life(network: Network, history: Sequence[Slot]) -> float:
    """In lengths of the history; inf where it shows no change of taste."""
    file, _, age = _requests(network, history)
    found = _half_life(file, age, len(network.files))
    return found if found < HALF_LIVES[0] else np.inf


def requests_a_slot(network: Network, history: Sequence[Slot], *, forecast: bool) -> Reals:
    """(files, layers). `history` is oldest first. Without `forecast`, the plain means."""
    file, layers, age = _requests(network, history)
    files, depth = len(network.files), int(layers.max(initial=1))
    weights = _weights(age, _half_life(file, age, files)) if forecast else np.ones(len(file))
    counts = np.column_stack([np.bincount(file, weights * (layers > layer), files) for layer in range(depth)])
    if not forecast or not len(file):
        return np.asarray(counts / len(history))
    # Of a file's viewers, the share who want each layer: its own, drawn towards that of all files which have the layer.
    exists = np.array([len(each.layer_mb) for each in network.files])[:, None] > np.arange(depth)
    usual = counts.sum(axis=0) / np.maximum(counts[:, 0] @ exists, 1e-300)
    wanting = exists * (counts + usual) / (counts[:, :1] + 1)
    shares = counts[:, 0] + _prior(counts[:, 0].astype(float))
    return np.asarray((shares / shares.sum())[:, None] * wanting * len(file) / len(history))
