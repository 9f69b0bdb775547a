"""Grows a set of streams from closed-form beams, in waves, and then lowers their power. Every round makes a claim."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import ceil, inf, sqrt
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Complexes, Flags, Integers, Reals, squares
from ....numerics.compiled import with_fixed_types
from ...clock import Clock, OutOfTime, check_units
from ...incumbent import Incumbent
from ...problem.codes import CAP_RANGE, Codes
from ...problem.conic import Problem
from ...problem.prospects import prospects
from ...problem.span_reduction import reduce_to_span
from ...problem.transmission import Hints, Transmission
from .descent import Point, descend
from .loss import Terms
from .metric import Metric
from .scene import Trial, scene_of
from .starts import first_columns, further_beams

# The numbers of this package come from a random search on slots of 6 to 20 users, by streams served in 3 ms.
FITTING = Terms(width=0.08, margin=0.025, power_price=0.005)
# In a round. A wave is cut until there is time for so many, of which its start takes one. The first has time for more.
EVALUATIONS, WAVE_EVALUATIONS, FIRST_EVALUATIONS = 12, 2.5, 3.0
# A wave has this share of the further layers that wait, the cheapest first, or else so many.
WAVE_SHARE, LEAST_WAVE = 0.67, 8
# Users who share antennas have Σ SINR / (1 + SINR) below their number. A wave fills no more than this share of that.
FULLEST = 0.6
# The weights of a stream that is served and of a further layer, beside a new base layer's. Only a new one gives up.
SERVED_WEIGHT, FURTHER_WEIGHT, SERVED_PATIENCE, NEW_PATIENCE = 2.0, 0.7, 100.0, 0.75
# After a round, a weight grows by e to this many times its stream's violation.
PRESSURE = 2.0
# A user hears its further layer as noise, so the beams below that grow by this.
MAKE_ROOM = 1.3
# After a round, new streams go that are this far short, but no more than a share of them.
LAGGING, LARGEST_DROP = 0.8, 0.13
# The worst also goes if the total shortfall has fallen by less than GAIN / evaluations left ^ GAIN_POWER.
GAIN, GAIN_POWER, MOST_LEFT = 1.9, 0.4, 150
# With fewer evaluations left than this, up to half go at once, unless they are nearly there.
LAST_EVALUATIONS, NEARLY = 30, 0.085
# A listener's first slack θ and its range, and the share of the enclosure that is spread by the balls' radii alone.
FIRST_SLACK, SLACK_RANGE, EVEN_SHARE = 0.2, (0.03, 10.0), 0.06
# Fixed caps are tight, so their start has these multiples of the amplitudes, and less slack.
TIGHT_BEAMS, TIGHT_NOISE, TIGHT_SLACK = 1.7, 3.5, 0.1
# A listener may null the noise if no stream is nearer than HOPELESS, or after so many rounds than HOPEFUL.
LOUD_ROUNDS, HOPELESS, HOPEFUL = 3, 1.5, 0.2
# Then a quiet wave is tried: so many streams, at a multiple of the power that they need against noise, with more slack.
QUIET_WAVE, QUIET_BOOST, QUIET_SLACK = 4, 1.5, 1.0
# The work of a round beside its evaluations, and of sending a claim beside its certificate's kernel.
ROUND_UNITS, CLAIM_UNITS = 60, 300
# The first wave, with its claim, may have so much work however short the time is.
FIRST_UNITS = 1000
# A start fills no station beyond this.
FIRST_LOAD = 0.3
# The power is lowered in so many rounds of ever narrower terms, until one saves less than a share of it. After each,
# a weight grows by e to POWER_PRESSURE times its stream's violation.
POWER_TERMS = [Terms(width, margin=0.0, power_price=0.08) for width in (0.08, 0.05, 0.03, *7 * [0.025])]
LEAST_SAVING, POWER_PRESSURE = 0.02, 6.0
# So many of them come before a search that may use up the time, and leave the floor's answer to be sent.
ROUNDS_BEFORE_SEARCH = 2
# The streams that were dropped are tried again up to so many times, while that adds some.
RETRIES = 3
# The floor's bounds are too loose for tight fixed caps, so after so many evaluations on those a search may take over.
SLOW_EVALUATIONS = 24

_descend = with_fixed_types(descend)
_first_columns, _further_beams = with_fixed_types(first_columns), with_fixed_types(further_beams)


class Found(NamedTuple):
    """The floor's best claim, for a search to start from. It is in the antennas and the unit of the slot's problem."""

    streams: Integers  # ascending
    columns: Complexes  # a beam for each, and then the artificial noise
    listener_shares: Reals  # (E, M)
    codes: Codes  # of all the slot's streams, with these streams' free caps at their leaks


class _State(NamedTuple):
    trial: Trial
    point: Point
    kept: Flags  # the streams that can be sent at that point


class _TakenOver(Exception):
    pass


def _pressed(trial: Trial, violation: Reals, pressure: float) -> Trial:
    """The method of multipliers, towards violations a little below zero."""
    return trial._replace(weight=trial.weight * np.exp(pressure * np.minimum(np.maximum(violation + 0.05, -0.2), 0.2)))


class Floor:
    """For the whole problem of a flat slot. It counts only artificial noise as masking."""

    def __init__(self, problem: Problem, incumbent: Incumbent, clock: Clock) -> None:
        self._basis = None
        if np.bincount(problem.station).max() > len(problem.links.channel):
            problem, self._basis, _ = reduce_to_span(problem)
        self._problem, self._safety_s = problem, clock.safety_s
        self._scene, self._incumbent, self._clock = scene_of(problem), incumbent, clock
        self._best: _State | None = None
        self._metric: Metric
        # The last wave that passed as a whole, and the last of base layers alone.
        self._sound: tuple[Trial, Complexes] | None = None
        self._bases: tuple[Trial, Complexes] | None = None
        self._take_over: Callable[[], bool] | None = None
        self._loud_rounds = LOUD_ROUNDS
        listeners, balls = slice(problem.links.users, None), np.arange(problem.row_weight.shape[1])
        self._error = problem.radius[listeners, :, None] ** 2 * (problem.ball[listeners, :, None] == balls)
        even = np.sqrt(problem.support[-1] @ self._error) + 1e-100
        self._even = EVEN_SHARE * even / even.sum(axis=1, keepdims=True) + 1e-6
        self._rank = int(min(problem.rows[listeners].sum(), np.count_nonzero(problem.support[-1])))
        self._sent_antennas = problem.links.channel.shape[2]
        self.kept, self.evaluations = np.zeros(problem.streams, bool), 0

    def evaluation_units(self, streams: int) -> float:
        """As fitted to timings. A round costs one more."""
        antennas, listening = self._problem.antennas, len(self._even) * (1 + 4e-4 * streams * self._rank**2)
        return 10 + 7 * listening + antennas * (0.04 * streams + 8e-4 * (streams + self._rank) * (streams + antennas))

    @property
    def _owes_a_round(self) -> bool:
        """Stating a large slot can take all of a short deadline."""
        return not self.evaluations and self._clock.owes_an_answer

    @property
    def _may_be_late(self) -> bool:
        return self._best is None and (self._owes_a_round or self._clock.with_grace().allows(CLAIM_UNITS))

    def _left(self, streams: int, clock: Clock | None = None) -> float:
        """The evaluations that a round on so many streams may take, before they must be certified."""
        units = max((clock or self._clock).left / self._clock.seconds(1), FIRST_UNITS * self._owes_a_round)
        reserve = CLAIM_UNITS + check_units(streams + len(self._even), streams + self._rank, self._sent_antennas)
        return (units - reserve) / self.evaluation_units(streams) - 1

    def _shares(self, harm: Reals) -> Reals:
        shares = harm / (harm.sum(axis=1, keepdims=True) + 1e-300) + self._even
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def _sent(self, state: _State) -> tuple[Integers, Integers, Complexes]:
        """The kept streams, their places in the trial, and their columns."""
        trial, point, kept = state
        order, streams = trial.streams.argsort(), np.flatnonzero(kept)
        places = order[kept[trial.streams[order]]]
        noise = point.columns[len(order) :] if self._scene.guarded[:, streams].any() else point.columns[:0]
        columns, basis = np.concatenate([point.columns[places], noise]), self._basis
        return streams, places, columns if basis is None else columns @ basis

    def found(self) -> Found | None:
        if self._best is None:
            return None
        (streams, places, columns), codes = self._sent(self._best), self._problem.codes
        if codes.any_free:
            cap, free = codes.cap.copy(), codes.free[streams]
            cap[streams[free]] = np.log1p(self._best.point.leak[:, places[free]].max(axis=0))
            codes = codes.at(np.maximum(cap, CAP_RANGE[0] * codes.cap))
        return Found(streams, columns, self._best.trial.shares, codes)

    def _transmission(self, state: _State) -> Transmission:
        (streams, places, columns), listener_shares = self._sent(state), state.trial.shares
        shares = np.empty((1, len(streams), 1 + len(listener_shares), listener_shares.shape[1]))
        shares[0, :, 0], shares[0, :, 1:] = state.point.rate_shares[places], listener_shares
        columns, hints = columns * sqrt(self._problem.unit_w), Hints(np.arange(len(streams))[:, None], shares)
        return Transmission(streams, columns[: len(streams), None], columns[None, len(streams) :], hints)

    def _round(self, trial: Trial, terms: Terms, columns: Complexes, clock: Clock | None = None) -> tuple[Trial, Point]:
        """Descend and claim. Returns the last point, and the trial with enclosures and slacks that suit it."""
        count, began, until_sound = len(trial.streams), self._clock.now(), terms is FITTING
        left = max(self._left(count, clock), FIRST_EVALUATIONS if self._may_be_late else 0)
        if left < 1:
            raise OutOfTime
        evaluations = int(min(left, EVALUATIONS))
        last, best, self._metric, spent = _descend(self._scene, trial, terms, columns, evaluations, until_sound)
        self.evaluations += spent
        passes = np.zeros(len(self.kept), bool)
        passes[trial.streams] = best.violation < 0
        state = _State(trial, best, self._problem.table.decodable(passes))
        power_w = best.power * self._problem.unit_w
        if self._incumbent.claim(state.kept.nonzero()[0], power_w, partial(self._transmission, state)):
            self._best, self.kept = state, state.kept
        if not (until_sound and last.violation.max() < 0):
            ratio = np.fmin(np.fmax(last.loads[:, -2] / last.loads[:, -1], 0.25), 4.0)
            trial = trial._replace(
                shares=self._shares(trial.shares * np.sqrt(np.fmax(last.loads[:, :-2], 0))),
                slack=np.minimum(np.maximum(trial.slack * np.sqrt(ratio), SLACK_RANGE[0]), SLACK_RANGE[1]),
            )
        self._clock.record(
            ROUND_UNITS + (spent + (spent > 1)) * self.evaluation_units(count), self._clock.now() - began
        )
        return trial, last

    def _offer_to_search(self) -> None:
        if self._take_over and self._best and self.evaluations >= SLOW_EVALUATIONS:
            take_over, self._take_over = self._take_over, None
            self._incumbent.pin()
            if take_over():
                raise _TakenOver

    def _thin_out(self, trial: Trial, columns: Complexes, served: int) -> tuple[Trial, Complexes] | None:
        """Drop streams, but for the first `served`, until all pass."""
        before, first = inf, trial.streams
        while True:
            trial, (columns, _, violation, *_) = self._round(trial, FITTING, columns)
            if violation.max() < 0:
                return trial, columns
            self._offer_to_search()
            self._loud_rounds -= 1
            hopeful = violation.min() < (HOPELESS if self._loud_rounds else HOPEFUL) and len(violation) > 1
            if self._best is None and self._loud_rounds >= 0 and not hopeful:
                self._loud_rounds = 0
                if quiet := self._thin_out(*self._first_wave(first, quiet=True), 0):
                    return quiet
            short, new = float(np.maximum(violation, 0).sum()), violation[served:]
            left = min(max(self._left(len(violation)), 1), MOST_LEFT)
            slow, before = not short < (1 - min(0.6, GAIN / left**GAIN_POWER)) * before, short
            count = min(max(int((new > LAGGING).sum()), int(slow)), ceil(LARGEST_DROP * len(new)))
            if left < LAST_EVALUATIONS:
                count = max(count, min(int((new > NEARLY).sum()), (len(new) + bool(served)) // 2))
            if count == len(new):
                return None
            trial = _pressed(trial, violation, PRESSURE)
            if count:
                keep = np.ones(len(columns), bool)
                keep[served + new.argsort()[-count:]] = False
                trial, columns, before = trial.only(keep[: len(violation)]), columns[keep], inf

    def _affordable(self, served: int, count: int, evaluations: float) -> int:
        while count and self._left(served + count) < evaluations:
            count = min(count - 1, int(0.95 * count))
        return count

    def _first_wave(self, waiting: Integers, *, quiet: bool = False) -> tuple[Trial, Complexes]:
        """A `quiet` one has a few strong users, under the listeners' own noise. Otherwise artificial noise masks."""
        problem, scene, sinr, streams = self._problem, self._scene, self._problem.codes.rate_sinr, waiting
        room = QUIET_WAVE if quiet else FULLEST * problem.antennas * (1 + 1 / sinr[waiting].mean())
        room = max(1, ceil(min(room, len(waiting))))
        if self._affordable(0, room, FIRST_EVALUATIONS) < len(waiting):
            order = np.argsort(scene.noise[scene.user[waiting], 0] if quiet else -prospects(problem)[waiting])
            streams = waiting[order[: self._affordable(0, room, FIRST_EVALUATIONS) or 1]]
        count, users, slack = len(streams), scene.user[streams], FIRST_SLACK
        listeners = problem.links.users + np.flatnonzero(scene.guarded.any(axis=1))
        columns = _first_columns(scene, streams, users, listeners, problem.scarcity)
        beams, noise = columns[:count], columns[count:]
        if quiet:
            heard = squares(np.vecdot(scene.channel[users, :, 0], beams))
            beams *= np.sqrt(QUIET_BOOST * sinr[streams] * scene.noise[users, 0] / heard)[:, None]
            noise *= np.sqrt(squares(beams).sum(axis=1).min() / squares(noise).sum())
            slack = QUIET_SLACK
        elif not problem.codes.any_free:
            beams, noise, slack = beams * TIGHT_BEAMS, noise * TIGHT_NOISE, TIGHT_SLACK
            columns = np.concatenate([beams, noise])
        columns /= sqrt(max(1, (problem.station_powers(columns) / problem.cap).max() / FIRST_LOAD))
        shares, each = self._shares(np.sqrt(squares(columns).sum(axis=0) @ self._error)), np.ones(len(self._even))
        return Trial(streams, np.ones(count), np.full(count, NEW_PATIENCE), shares, slack * each, each), columns

    def _next_wave(self, trial: Trial, columns: Complexes, waiting: Integers) -> tuple[Trial, Complexes]:
        scene, served, (parts, weights) = self._scene, len(trial.streams), self._metric
        wave = min(len(waiting), max(LEAST_WAVE, ceil(WAVE_SHARE * len(waiting))))
        if not (count := self._affordable(served, wave, WAVE_EVALUATIONS)):
            raise OutOfTime
        weight = np.zeros((len(waiting) + 1, weights.shape[1]))
        weight[:, 0], further = 1, scene.layer[waiting[0]] > 0
        if not further:  # A new base layer avoids the listeners as those before it do.
            weight[:-1, 1:-1] = weights[:-1, 1:-1].mean(axis=0) * scene.guarded[:, waiting].T
        beams = _further_beams(scene, waiting, Metric(parts, weight), trial.streams, columns)
        cheapest = squares(beams).sum(axis=1).argsort()[:count]
        streams, growth, sizes = waiting[cheapest], np.ones(len(scene.rows)), [served, count]
        growth[scene.user[streams]] = MAKE_ROOM
        grown = columns[:served] * growth[scene.user[trial.streams], None]
        trial = Trial(
            np.concatenate([trial.streams, streams]),
            np.array([SERVED_WEIGHT, FURTHER_WEIGHT if further else 1.0]).repeat(sizes),
            np.array([SERVED_PATIENCE, NEW_PATIENCE]).repeat(sizes),
            *trial[3:],
        )
        return trial, np.concatenate([grown, beams[cheapest], columns[served:]])

    def fit(self, wanted: Flags, take_over: Callable[[], bool] | None = None) -> bool:
        """Claim as many of these streams as pass after a few rounds, by precedence. Each is tried once.

        take_over: asked once if the floor is slow. If it agrees, the floor stops there and returns True.
        """
        self._take_over = None if self._problem.codes.any_free else take_over
        try:
            self._waves(wanted)
        except _TakenOver:
            return True
        self._take_over = None
        return False

    def refit(self, wanted: Flags) -> None:
        """Try the streams that were dropped again, for a slot that has no time for a search."""
        clock, self._clock = self._clock, self._clock.earlier(self._safety_s)
        for _ in range(RETRIES if self._sound else 0):
            before = self.kept
            self._waves(wanted)
            if (self.kept == before).all():
                break
        self._clock = clock

    def _waves(self, wanted: Flags) -> None:
        """Base layers join those before them without the further layers, which follow again if any gets in."""
        table, untried = self._problem.table, wanted.copy()
        with suppress(OutOfTime):
            while self._clock.allows(CLAIM_UNITS) or self._may_be_late:
                kept = np.zeros(len(wanted), bool)
                kept[self._sound[0].streams if self._sound else []] = True
                if not len(waiting := np.flatnonzero(untried & table.next_in_line(kept))):
                    break
                waiting = waiting[table.precedence[waiting] == table.precedence[waiting].min()]
                further = table.layer[waiting[0]] > 0
                start = self._sound if further else self._bases
                trial, columns = self._next_wave(*start, waiting) if start else self._first_wave(waiting)
                untried[trial.streams] = False
                if grown := self._thin_out(trial, columns, len(start[0].streams) if start else 0):
                    self._sound, self._bases = grown, self._bases if further else grown
        self._incumbent.pin()

    def lower_power(self, rounds: int | None = None) -> None:
        """Claim the best streams on less power, by a method of multipliers."""
        careful = self._clock.earlier(self._safety_s)
        if self._best is None or self._left(int(self.kept.sum()), careful) < 1:
            return
        trial, point, kept = self._best
        keep = np.append(kept[trial.streams], np.ones(len(point.columns) - len(trial.streams), bool))
        trial, columns, count = trial.only(kept[trial.streams]), point.columns[keep], np.count_nonzero(kept)
        trial = trial._replace(weight=np.ones(count), patience=np.full(count, SERVED_PATIENCE))
        with suppress(OutOfTime):
            for terms in POWER_TERMS[:rounds]:
                before = self._best.point.power
                trial, (columns, _, violation, *_) = self._round(trial, terms, columns, careful)
                if violation.max() < 0 and self._best.point.power > (1 - LEAST_SAVING) * before:
                    break
                trial = _pressed(trial, violation, POWER_PRESSURE)
