"""Closed-form columns: regularised zero forcing, at a guess of the powers."""

import numpy as np

from ....numerics.arrays import Complexes, Integers, Reals
from ....numerics.compiled import kernel, nested_kernel
from ....numerics.directions import dot, orthonormalise, overlap
from ....numerics.hermitian import square
from .matrices import add_to, adjoint, product
from .metric import Metric, eased, factorise
from .rates import TINY
from .scene import Scene

# The weights of unit channels in a first metric. Each is joined by a share of its squared radii, on the diagonal.
AVOID_USERS, AVOID_LISTENERS, NOISE_AVOIDS_USERS, AVOID_ERRORS = 0.25, 50.0, 80.0, 0.35
# A new beam has this many times the power that it needs against what its user hears. The others will rise too.
BOOST = 2.8
# At first, so many units of power are taken to reach a user through its error. Later it is a share of what is sent.
ERROR_POWER, ERROR_HEARD = 5.5, 0.7
# The artificial noise starts with this many times the beams' power.
NOISE_SHARE = 4.2


@nested_kernel
def _avoiding(scene: Scene, links: Integers, part: Complexes) -> Complexes:
    """Write Σ hhᴴ, with a share of the squared radii, over these links' antennas into `part`, and return the h."""
    count, antennas = 0, len(part)
    heard = np.empty((len(links) * scene.channel.shape[2], antennas), np.complex128)
    for l in links:
        for j in range(scene.rows[l]):
            for i in range(antennas):
                heard[count, i] = scene.channel[l, i, j]
                part[i, i] += AVOID_ERRORS * scene.radius[l, i] ** 2
            count += 1
    add_to(part, 1.0, product(adjoint(heard[:count]), heard[:count]))
    return heard[:count]


@kernel
def first_columns(scene: Scene, streams: Integers, users: Integers, listeners: Integers, scarcity: Reals) -> Complexes:
    """A beam for each of these streams, and then the artificial noise, which avoid these users and listeners."""
    count, antennas = len(streams), len(scene.station)
    parts, weight = np.zeros((3, antennas, antennas), np.complex128), np.zeros((count + 1, 4))
    _avoiding(scene, users, parts[1])
    overheard = _avoiding(scene, listeners, parts[2])
    for i, b in enumerate(scene.station):
        parts[0, i, i] = scarcity[b]
    targets = np.zeros((count + len(overheard), antennas), np.complex128)
    add_to(targets[count:], 1.0, overheard)
    for j, s in enumerate(streams):
        weight[j, 0], weight[j, 1] = 1.0, AVOID_USERS
        for e in range(len(scene.guarded)):
            weight[j, 2] = max(weight[j, 2], AVOID_LISTENERS * scene.guarded[e, s])
        for i in range(antennas):
            targets[j, i] = scene.channel[scene.user[s], i, 0]
    weight[count, 0], weight[count, 1] = 1.0, NOISE_AVOIDS_USERS
    aimed, columns = (
        eased(factorise(scene, streams, Metric(parts, weight)), targets),
        np.zeros(targets.shape, np.complex128),
    )
    for j, s in enumerate(streams):
        l, error = scene.user[s], 0.0
        for each in scene.reach[l]:
            error = max(error, each * each)
        wanted = BOOST * scene.codes.gap * np.expm1(scene.codes.rate[s]) * (scene.noise[l, 0] + ERROR_POWER * error)
        add_to(columns[j : j + 1], np.sqrt(wanted) / (abs(dot(targets[j], aimed[j])) + TINY), aimed[j : j + 1])
    size = count
    for factor in aimed[count:]:
        size += orthonormalise(columns[count : size + 1], factor, scene.support[len(scene.user)], 1e-6) > 0
    amplitude = np.sqrt(NOISE_SHARE * overlap(columns[:count], columns[:count]) / max(size - count, 1))
    add_to(columns[count:size], amplitude - 1, columns[count:size])
    return columns[:size]


@kernel
def further_beams(scene: Scene, streams: Integers, metric: Metric, sent: Integers, columns: Complexes) -> Complexes:
    """Beside the columns of the `sent` streams, and strong enough to be heard over them."""
    count, antennas = len(streams), len(scene.station)
    channel, load = np.empty((count, antennas), np.complex128), np.zeros(antennas)
    for j, s in enumerate(streams):
        for i in range(antennas):
            channel[j, i] = scene.channel[scene.user[s], i, 0]
    for k in range(len(columns)):
        for i in range(antennas):
            load[i] += square(columns[k, i])
    aimed, heard = eased(factorise(scene, streams, metric), channel), product(channel, adjoint(columns))
    beams = np.zeros((count, antennas), np.complex128)
    for j, s in enumerate(streams):
        l = scene.user[s]
        rest = scene.noise[l, 0]
        for k in range(len(columns)):
            rest += square(heard[j, k]) * (k >= len(sent) or scene.user[sent[k]] != l)
        for i in range(antennas):
            rest += ERROR_HEARD * load[i] * scene.radius[l, i] ** 2
        wanted = BOOST * scene.codes.gap * np.expm1(scene.codes.rate[s]) * rest
        add_to(beams[j : j + 1], np.sqrt(wanted) / (abs(dot(channel[j], aimed[j])) + TINY), aimed[j : j + 1])
    return beams
