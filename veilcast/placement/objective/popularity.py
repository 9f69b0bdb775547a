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

RECENT_SHARE = 0.2
"""A half-life is judged by how well the earlier requests foretell this last part."""

EXPONENTS = np.linspace(0, 1.6, 17)

MOST_PRIOR = 2.0
"""The prior weighs no more than this many times the requests."""

EVIDENCE = 3.0
"""Nats by which a shorter half-life, or an uneven prior, must explain the requests better."""


def _with_prior(counts: Reals) -> Reals:
    """The posterior mean under the Dirichlet prior of greatest marginal likelihood."""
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
    return np.asarray((counts + prior) / (total + prior.sum()))


def _weights(age: Reals, half_life: float) -> Reals:
    """Scaled so that their sum is the effective number of requests."""
    weights = 0.5 ** (age / half_life)
    return np.asarray(weights * weights.sum() / (weights @ weights)) if len(age) else weights


def _half_life(file: Integers, age: Reals, files: int) -> float:
    early, scores = age > RECENT_SHARE, []
    for half_life in HALF_LIVES:
        shares = _with_prior(np.bincount(file[early], _weights(age[early], half_life), files).astype(float))
        scores.append(np.log(shares[file[~early]]).sum())
    return next(each for each, score in zip(HALF_LIVES, scores, strict=True) if score >= max(scores) - EVIDENCE)


def requests_a_slot(network: Network, history: Sequence[Slot], *, forecast: bool) -> Reals:
    """(files, layers). `history` is oldest first. Without `forecast`, the plain means."""
    rows = [(network.file_index[r.file], r.layers, at) for at, slot in enumerate(history) for r in slot.requests]
    file, layers, position = np.array(rows, np.int64).reshape(-1, 3).T
    files, depth, age = len(network.files), int(layers.max(initial=1)), 1 - (position + 1) / len(history)
    weights = _weights(age, _half_life(file, age, files)) if forecast else np.ones(len(file))
    counts = np.column_stack([np.bincount(file, weights * (layers > layer), files) for layer in range(depth)])
    if not forecast or not len(file):
        return np.asarray(counts / len(history))
    # Of a file's viewers, the share who want each layer: its own, drawn towards that of all files which have the layer.
    exists = np.array([len(each.layer_mb) for each in network.files])[:, None] > np.arange(depth)
    usual = counts.sum(axis=0) / np.maximum(counts[:, 0] @ exists, 1e-300)
    wanting = exists * (counts + usual) / (counts[:, :1] + 1)
    return np.asarray(_with_prior(counts[:, 0].astype(float))[:, None] * wanting * len(file) / len(history))
