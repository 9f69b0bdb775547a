"""The solver for slots with several tones.

It first deals each subband to one stream, and hurries to an answer. Power control makes one even without a step.
With time to spare it starts again, with several streams in each subband and low rates, which it raises as it exchanges
beams. Those that stall are dropped. Then each precedence in turn, with the band cleared of those after it, tries its
missing streams again.

The power is lowered from one more such start, with just the streams that are sent. So it depends on those, and not on
the way to them. In a crowded band, a missing user and the power each get several starts.
"""

from collections.abc import Iterator
from itertools import chain
from math import inf, log
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Flags, Integers
from ...clock import Clock, OutOfTime
from ...incumbent import Incumbent, Rank, Served
from ...problem.lone import weakest_gains
from ...problem.task import Task
from ..protocol import Proofs
from . import assignment
from .band import band_of
from .cost import floor_units, step_units
from .descent import Descent, State
from .search import MANY_STEPS, Search
from .settings import SETTINGS
from .tracking import SlotState, carry

# A band whose streams want more nats a tone than this is crowded. Starts then end far apart, so all are tried,
CROWDED_LOAD = 4.0
# or as many as it takes for two of them to end within this factor of the least power.
AGREEMENT = 1.1
# If no two do, the best beams go back to each of these parts of their rates, and rise again.
EASINGS = 1.0, 0.8, 0.6, 0.8
# A stream that joins others starts at this part of its rate.
FIRST_PART = 0.25
# A new start sends nothing for long, so it is made only if there is time for so many steps.
THOROUGH_STEPS = 600
# A batch of streams may double those that are admitted, or have this many.
LEAST_BATCH = 8
# Streams of one precedence that may fail alone in a row, before the rest are given up.
RETRIES = 3
# A tracked answer needs no new start while its power, over its lower bound, is within 0.5 dB of what the last one gave.
MOST_DRIFT = 0.115
# The slot before comes first if there is time for so many steps on its beams, and for two first deals.
TRACKING_STEPS = 12


class Start(NamedTuple):
    """So many streams in a subband, which together carry so many nats a tone, and so hardly interfere."""

    deals: int
    load: float


STARTS = Start(3, 2.0), Start(2, 1.4), Start(4, 1.0), Start(3, 0.7), Start(5, 1.7), Start(1, 1.0), Start(4, 2.8)


class WidebandSolver:
    may_jam, fallbacks = False, 0
    descent: Descent

    def __init__(self, task: Task, incumbent: Incumbent, proofs: Proofs, clock: Clock) -> None:
        self.band = band = band_of(task)
        self._task, self._table, self.incumbent, self.clock = task, task.streams, incumbent, clock
        weakest = task.weakest_gains
        if band.scarcity.max() > 1:
            weakest = weakest_gains(task.links, band.user, band.support[:-1], 1 / band.scarcity[band.station])
        self.weakest = weakest * (band.widths / band.width)  # as if each subband had the mean width
        self.iterations, self.warm, self._late = 0, False, False
        self._before: tuple[SlotState, Integers] | None = None
        self._grown: State | None = None  # from a new start in which no stream was dropped
        self._excess, self._age = inf, 0  # as in `SlotState`

    @staticmethod
    def cost(task: Task, clock: Clock) -> float:
        """It is the only one for a slot with several tones, and 6 to 20 times slower than the others on a flat one."""
        return inf if task.is_flat else 0.0

    def restore(self, state: SlotState, earlier: Integers) -> None:
        self._before = state, earlier

    def save(self, served: Served) -> SlotState:
        return SlotState(self.band, served.state, self._sent(served), self._excess, self._age)

    def _sent(self, served: Served) -> Flags:
        sent = np.zeros(self.band.streams, bool)
        sent[served.transmission.streams] = True
        return sent

    def fit(self, wanted: Flags) -> Flags:
        table, streams = self._table, wanted.nonzero()[0]
        order = np.lexsort((self._task.least_w[streams], table.layer[streams], table.precedence[streams]))
        self._wanted, self._given_up = streams[order], ~wanted  # the search for it ended before the time did
        self.descent = Descent(self.band, table, assignment.most_beams_for(self.band, len(streams)))
        self._search = Search(self.descent, table, self._wanted, self.weakest, self.incumbent, self.clock)
        try:
            self._given_up[streams] |= self._fit(wanted)
        except OutOfTime:
            self._late = True
            self._search.last_look()
        self.iterations = self._search.steps
        return self._given_up & wanted

    def lower_power(self) -> None:
        self.incumbent.certify()
        if not self._late and self.incumbent.served:
            try:
                self._lower_power(self.incumbent.served)
            except OutOfTime:
                self._search.last_look()
            self.iterations = self._search.steps

    def _has_time(self) -> bool:
        """For a new start."""
        band, deals = self.band, STARTS[0].deals
        return self.clock.allows(
            THOROUGH_STEPS * step_units(band, np.full(band.subbands, deals)) + deals * floor_units(band, band.subbands)
        )

    @property
    def _crowded(self) -> bool:
        return bool(self.band.target[0, self._wanted].sum() > CROWDED_LOAD * self.band.tones)

    def _starts(self, least: int) -> Iterator[Start]:
        """So many, and in a crowded band all the others that there is time for."""
        return (start for turn, start in enumerate(STARTS) if turn < least or (self._crowded and self._has_time()))

    def _has(self, streams: Flags) -> bool:
        return not self.incumbent.improves(streams.nonzero()[0])

    def _may_track_first(self) -> bool:
        """Beams that were lowered to their least power fail on the next channel, until some steps have moved them."""
        if not self._before:
            return False
        band, before = self.band, self._before[0]
        step = step_units(before.band, before.state.allocation.beams(before.band).sum(axis=1))
        return self.clock.allows(TRACKING_STEPS * step + 2 * floor_units(band, band.subbands))

    def _track(self, wanted: Flags) -> None:
        """Go on from the slot before, and then add those that are new."""
        descent, search = self.descent, self._search
        if not (self._before and (start := carry(*self._before, descent, self._table))):
            return
        state, earlier = self._before
        self.warm, self._age, self._excess = True, state.age + 1, state.excess
        descent.restore(start)
        search.drop(~wanted)
        search.hurry()
        if len(new := (wanted & ~descent.admitted & ((earlier < 0) | state.sent[earlier])).nonzero()[0]):
            self._enter(new)
            search.hurry()
            self._age, self._excess = 0, inf

    def _deal(self) -> None:
        """The first answer, with one stream in each subband. Users that outnumber those then share them."""
        band, descent, search, clock = self.band, self.descent, self._search, self.clock
        descent.clear()
        descent.smoothing, descent.price_fall = 2 * SETTINGS.smoothing, SETTINGS.hurried_fall
        assignment.plan(descent, *assignment.floor_of(band, self._wanted, clock), self.weakest, clock)
        if len(lowest := self._lowest(self._wanted)) > len(band.wide):
            search.last_look()
            lowest = assignment.within_load(band, lowest, band.tones)
            if clock.allows(MANY_STEPS * step_units(band, np.full(band.subbands, -(-len(lowest) // band.subbands)))):
                descent.clear()
                assignment.plan(descent, lowest, band.wide, self.weakest, clock)
        search.hurry()
        descent.smoothing, descent.price_fall = SETTINGS.smoothing, SETTINGS.price_fall

    def _lowest(self, streams: Integers) -> Integers:
        """Each user's lowest, as far as the subbands have room."""
        room = min(self.descent.most_beams, self.band.antennas) * len(self.band.wide)
        return streams[np.equal(self._table.base[streams], streams)][:room]

    def _fit(self, wanted: Flags) -> bool:
        """Returns whether every stream was tried."""
        band, descent, search = self.band, self.descent, self._search
        if not (self.clock.left or self.clock.owes_an_answer):
            raise OutOfTime
        if dealt := not self._may_track_first():
            self._deal()
        self._track(wanted)
        if self._has(wanted):
            return True
        # Tracked slots with little time take turns, so that none of these starves the others for good.
        turn = "all" if not self.warm or self._has_time() else ("deal", "add", "save power")[self._age % 3]
        if turn == "save power" and self._has(wanted & descent.admitted):
            return False
        if not dealt and (turn == "all" or (turn == "deal" and not self._has(wanted & (self._table.below < 0)))):
            if self.warm and not self.clock.allows(floor_units(band, 1)):
                raise OutOfTime
            self._deal()
            if self._has(wanted):
                return True
        if self._has_time():
            self._start_afresh(self._wanted)
        elif not search.grow():
            descent.clear()
        for precedence in np.unique(self._table.precedence[wanted]).tolist():
            self._complete(precedence)
        return True

    def _start_afresh(self, streams: Integers, to_beat: Rank = (), start: Start = STARTS[0]) -> bool:
        """Where there are many streams, further layers are left for later."""
        band, descent, wide = self.band, self.descent, self.band.wide
        dealt = streams if len(streams) <= min(start.deals, descent.most_beams) * len(wide) else self._lowest(streams)
        descent.clear()
        descent.aim_for(np.full(band.streams, min(1, start.load * band.tones / band.target[0, dealt].sum())))
        assignment.plan(descent, dealt, wide, self.weakest, self.clock, start.deals)
        self._search.drop(~descent.admitted)
        self._search.forget_exchanges()
        if (grown := self._search.grow(to_beat)) and self.descent.admitted[streams].all():
            self._grown = self.descent.save()
        return grown

    def _resume(self) -> None:
        """Go back to the incumbent, if there is one."""
        self.incumbent.certify()
        if served := self.incumbent.served:
            self.descent.restore(served.state)
            self.descent.drop(~self._sent(served))

    def _enter(self, streams: Integers) -> None:
        for _ in range(self.descent.most_beams):
            if len(waiting := streams[~self.descent.admitted[streams]]):
                assignment.enter(self.descent, waiting, self.weakest, self.clock)
        self._search.drop(~self.descent.admitted)

    def _add(self, streams: Integers, afresh: Start | None = None) -> bool:
        """Admit as many of these as fit, beside the others' beams or in a new start. Or leave all as it was."""
        descent, search = self.descent, self._search
        before, joining = descent.save(), np.isin(self._table.number, streams)
        if afresh:
            together = self._wanted[(before.admitted | joining)[self._wanted]]
            added = self._start_afresh(together, search.rank(before.admitted), afresh)
        else:
            descent.aim_for(np.where(joining, FIRST_PART if self._has_time() else 1.0, descent.part))
            self._enter(streams)
            added = search.grow(search.rank(before.admitted))
        if not added:
            descent.restore(before)
        return added

    def _complete(self, precedence: int) -> None:
        """Try the missing streams of one precedence: each layer in batches, and then one by one."""
        table, descent = self._table, self.descent
        own = self._wanted[table.precedence[self._wanted] == precedence]
        self.incumbent.certify()
        if self._search.rank(descent.admitted)[: precedence + 1] < self.incumbent.served_rank[: precedence + 1]:
            self._resume()
        if descent.admitted[own].all():
            return
        self._search.drop(table.precedence > precedence)
        # A user is not passed by one of lower priority only because beams that were dealt for a crowd left no room.
        ahead = bool((table.precedence[table.layer == 0] > precedence).any())
        for layer in np.unique(table.layer[own]).tolist():
            missing = own[(table.layer[own] == layer) & table.next_in_line(descent.admitted)[own]]
            while len(batch := missing[: max(LEAST_BATCH, descent.admitted.sum())]) > 1:
                self._add(batch)
                missing, all_in = missing[~descent.admitted[missing]], descent.admitted[batch].all()
                if not all_in:
                    break
            failures = 0
            for stream in missing[:, None]:
                if failures < RETRIES:
                    starts = chain([None], () if layer else self._starts(ahead))
                    failures = 0 if any(self._add(stream, start) for start in starts) else failures + 1
                self._given_up[stream] = True

    def _excess_of(self, served: Served) -> float:
        return log(served.power_w / self._task.least_w[served.transmission.streams].sum())

    def _lower_from_new_starts(self, sent: Flags) -> None:
        descent, streams, ends_w = self.descent, self._wanted[sent[self._wanted]], list[float]()
        for start in self._starts(1):
            if start is STARTS[0] and self._grown and (self._grown.admitted == sent).all():
                descent.restore(self._grown)
            elif not self._start_afresh(streams, self.incumbent.served_rank[:-1], start):
                continue
            self._search.lower_power(SETTINGS.rounds)
            ends_w = sorted([*ends_w, descent.expected_w])
            if len(ends_w) > 1 and ends_w[1] < AGREEMENT * ends_w[0]:
                return
        for part in EASINGS if self._crowded else ():
            if self._has_time():
                self._resume()
                descent.aim_for(np.full(self.band.streams, part))
                self._search.forget_exchanges()
                if self._search.grow(self.incumbent.served_rank[:-1]):
                    self._search.lower_power(SETTINGS.rounds)

    def _lower_power(self, served: Served) -> None:
        descent, search, incumbent = self.descent, self._search, self.incumbent
        sent, tracked = self._sent(served), False
        if self.warm and self._grown is None:
            self._resume()
            search.settle()
            served = incumbent.served or served
            tracked = abs(self._excess_of(served) - self._excess) < MOST_DRIFT
        if thorough := not tracked and self._has_time():
            self._lower_from_new_starts(sent)
        incumbent.certify()
        if incumbent.served is served:
            self._resume()
            search.lower_power(2 if tracked else SETTINGS.rounds)
        if thorough:
            self._excess = self._excess_of(incumbent.served or served)
        self._resume()
        descent.smoothing = SETTINGS.fine_smoothing
        search.settle()
        descent.margin = SETTINGS.fine_margin
        search.settle()
