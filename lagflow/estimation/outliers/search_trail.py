"""The search over one independent part of a model, and the trail from which its readings are traced back.

The trail holds the outputs of ``parts/robust_search/beam.yaml``. At each row the readings stand in order, with the
best at place 0, and each names the place of its parent.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lagflow.blocks.symbolic.operations import Array
from lagflow.estimation.passes.forward_pass import Rows
from lagflow.estimation.passes.independent_parts import Part
from lagflow.graphs.diagram_files import shipped
from lagflow.runtime.kernels import Workspace
from lagflow.runtime.program import Watch

from .row_log import RowLog
from .search_job import manoeuvre_boost, search_job

Places = NDArray[np.intp]

LIVE = -1e90
"""A lower score marks a place that holds no reading."""
CLOSE = -2.3
"""A reading with a higher score is nearly as likely as the best: the odds are under ten to one."""
DISSENT = 3
"""So many values running from one sensor, all left out from a jump on, contradict the jump."""
FAR = 5.0
"""The standard deviations between two estimates that are far apart."""


class Beam:
    def __init__(self, part: Part) -> None:
        self.part, self.engine = part, search_job(part.job).engine()
        # A reading that overflows is only unlikely. The smoother watches the one that is chosen.
        self.space = Workspace(self.engine.program.initial_state(), Watch.NOTHING)
        self.trail = RowLog()

    def fork(self) -> Beam:
        twin = copy.copy(self)
        twin.space = Workspace(self.space.state.copy(), Watch.NOTHING)
        return twin

    def take(self, rows: Rows) -> dict[str, Array]:
        """Search these rows of the whole model, and give their piece of the trail."""
        rows = self.part.rows(rows)
        piece = self.engine.run(self.space, rows, len(rows["z"])) | {"seen": 1.0 - np.isnan(rows["z"][:, :, 0])}
        self.trail = self.trail.extended(piece)
        return piece

    def revises(self, piece: Rows) -> NDArray[np.bool_]:
        """Whether each row changes the best reading of earlier ones: by a new leader, a kick, or a jump after a gap."""
        motion = piece["motion"][:, 0]
        has_kick = motion[:, 1 + self.part.job.model.n :].any(axis=1)
        ends_gap = motion.any(axis=1) & (piece["span"][:, 0, 0] > 1)
        return np.asarray((piece["parent"][:, 0, 0] != 0) | has_kick | ends_gap)

    def _best(self, start: int, stop: int) -> dict[str, Array]:
        """The trail of just the reading that is best after the last of these rows."""
        trail = self.trail.between(start, stop)
        parents, places, row = trail["parent"][:, :, 0], np.zeros(stop - start, np.intp), stop - start
        for change in np.flatnonzero(parents[:, 0])[::-1].tolist():
            if change <= row:
                place, row = int(parents[change, 0]), change - 1
                while place and row >= 0:
                    places[row], place, row = place, int(parents[row, place]), row - 1
        best = {name: trail[name][np.arange(len(places)), places] for name in ("motion", "run")}
        return best | {"seen": trail["seen"], "span": trail["span"][:, 0]}

    def fill(self, reading: Rows, start: int, stop: int) -> None:
        """Write this part's share of the best reading into an ordinary one of the same rows."""
        best, states, sensors = self._best(start, stop), self.part.states, self.part.measurements
        motion, seen = best["motion"], best["seen"]
        reading["left_out"][:, sensors, 0] = seen * (best["run"] > 0)
        reading["remarks"][:, sensors, 0] = seen * (best["run"] > _longest_burst())
        if not motion.any():
            return
        reading["remarks"][:, sensors, 1] = seen * _is_jump(motion)[:, None]
        reading["remarks"][:, sensors, 2] = seen * (motion.any(axis=1) & ~_is_jump(motion))[:, None]
        # A burst or a step is shared among the empty rows before it, and a kick came a row before it showed.
        rows = np.arange(len(seen))
        ends = np.minimum.accumulate(np.where(seen.any(axis=1), rows, rows[-1])[::-1])[::-1]
        bursts, steps, kicks = np.split(motion, [1, 1 + len(states)], axis=1)
        reading["process_weights"][:, states, 0] = 1 / (1 + bursts[ends])
        reading["jump_variances"][:, states, 0] = (steps / best["span"])[ends]
        reading["jump_variances"][:-1, states, 0] += kicks[1:]

    def agreed(self, stop: int) -> int:
        """A row such that nothing after ``stop`` can change the reading of the rows before it."""
        trail = self.trail.between(self.trail.start, stop)
        row = stop - self.trail.start - 1
        places = set(np.flatnonzero(trail["score"][row] > LIVE).tolist())
        while len(places) > 1 and row:
            parents = trail["parent"][row, :, 0].tolist()
            places, row = {int(parents[place]) for place in places}, row - 1
        if not trail["seen"][row].any():
            row -= int(trail["span"][row, 0, 0])
        return self.trail.start + max(row, 0)

    def _far_rows(self, row: int, place: int) -> Iterator[int]:
        """Where the reading at this row and place has put the state far from where the best one has."""
        trail, best = self.trail.between(self.trail.start, row + 1), 0
        for k in range(row - self.trail.start, -1, -1):
            if place == best:
                return
            x, spread = trail["x"][k], trail["spread"][k]
            # While one of the two knows nothing of the start, only the values that they use can be compared.
            is_blind = (
                trail["is_starting"][k, [place, best]].any() and (trail["run"][k, place] != trail["run"][k, best]).any()
            )
            if is_blind or (np.abs(x[place] - x[best]) > FAR * np.hypot(spread[place], spread[best])).any():
                yield self.trail.start + k
            place, best = int(trail["parent"][k, place, 0]), int(trail["parent"][k, best, 0])

    def toss_ups(self, piece: Rows, is_last: bool = False) -> list[int]:
        """The rows where a reading that came a close second is far away. It ends by joining the best, or with the data.

        ``piece`` is the end of the trail.
        """
        is_over = is_last or piece["joins_best"][:, 1:, 0] != 0
        first, ends = self.trail.stop - len(piece["score"]), np.argwhere(is_over & (piece["score"][:, 1:, 0] > CLOSE))
        return [far for row, place in ends.tolist() for far in self._far_rows(first + row, place + 1)]

    def overturned(self, row: int) -> list[int]:
        """The earlier rows where this one has moved the best reading far."""
        parent = int(self.trail.between(row, row + 1)["parent"][0, 0, 0])
        return list(self._far_rows(row - 1, parent)) if row > self.trail.start else []

    def doubtful_jumps(self, start: int, stop: int) -> list[int]:
        """The rows at which the best reading's jumps leave it in doubt, though no rival in the beam shows that."""
        best = self._best(start, stop)
        is_wild = (best["seen"] > 0) & (best["run"] > 0)
        is_sighted, rows = np.flatnonzero((best["seen"] > is_wild).any(axis=1)), []
        for jump in np.flatnonzero(_is_jump(best["motion"])).tolist():
            # It may as well have come before the wild values that lead up to it.
            since = int(is_sighted[is_sighted < jump].max(initial=-1)) + 1
            rows += (since + np.flatnonzero(is_wild[since:jump].any(axis=1))).tolist()
            # If another sensor goes on as before, it may as well be the sound one.
            for seen, run in zip(best["seen"][jump:].T, best["run"][jump:].T, strict=True):
                values = np.flatnonzero(seen)[: DISSENT + 1]
                if (run[values] == DISSENT).any():
                    rows += range(jump, jump + values[-1] + 1)
            # The rows before it may be too few to have been a state of their own.
            if start + jump <= _longest_burst():
                rows += range(jump)
        return [start + row for row in rows]


def _longest_burst() -> int:
    return int(shipped("robust_search/wild_value").params["longest"])


def _is_jump(motion: Array) -> NDArray[np.bool_]:
    return np.asarray(motion.any(axis=1) & (motion[:, 0] != manoeuvre_boost() - 1))
