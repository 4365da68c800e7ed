"""One chunk of paths: owns the shared memory, refills the streams and collects what the paths log."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import ArgumentError, ModelError, PathTooLongError
from .._inputs.draws import MOST_STATE_VALUES, Draws, Record, padded_states
from .._inputs.specs import RACE
from .._weights import Array
from . import memory, steps, uniforms
from .memory import MOST_SITES, MOST_STRETCHES, address_of
from .path import Path, index_error, layout_of, numbers_for, parameters_error, rates_error, state_error
from .plan import Plan, check_ratios
from .tapes import TapeMemory

_BUFFER = 1 << 14
_BAD_NUMBERS = (
    "The simulation passed NaN to draw as state or until",
    "The simulation passed NaN to reached or observe, or a weight that is negative or infinite",
    "The simulation returned NaN or None, where a PathModel must return a number",
)


@dataclass(frozen=True)
class Watch:
    """What to make of the scores, which are sign × value."""

    sign: float = 1.0
    level: float = math.inf  # the event is a score above this
    switch: float = math.inf  # the tilt ends above this
    floor: float = math.inf  # single observations are kept above this
    patience: float = math.inf  # draws without progress after which a table's tilt ends
    stops: bool = False  # whether `reached` may tell a path that it can end
    foresees: bool = False  # whether a score that is only in prospect counts, up to the level


@dataclass(frozen=True)
class Keeping:
    """Which draws to record: by slot, whether their sums are enough."""

    slots: Mapping[str, bool] = field(default_factory=dict)
    most: int = 0  # paths beyond this many entries are left out of the record
    tapes: bool = False  # whether the record should hold the draws as standard normals too
    variables: bool = False  # and at each, the simulation's variables, its history, any stretches and a timer's start


class Observations(NamedTuple):
    owner: Array
    score: Array
    weight: Array


class Step(NamedTuple):
    """One draw of a traced path."""

    path: int
    slot: int
    value: float
    wait: float  # of a race
    exposure: Array  # of a `Choice`'s options


class Machine:
    def __init__(
        self,
        plan: Plan,
        rng: np.random.Generator,
        size: int,
        watch: Watch,
        keeping: Keeping,
        cycles: bool,
        most_draws: int,
        tape: TapeMemory | None = None,
    ) -> None:
        self.plan, self.rng, self.keeping, self.tape = plan, rng, keeping, tape
        # Rows as `steps.finish` lists them.
        self.results = np.empty((6, size))
        self._late_ratios, self._recorded, self._length = np.zeros(size), size, 0
        self._kept: dict[str, list[Draws]] = {label: [] for label in keeping.slots}
        self._observed: list[Array] = []
        self._wanted: Array | None = None  # by path, if only some are
        self._trail: list[Step] | None = None
        # The untilted recipes come twice: outside an episode their draws are recorded, and after the switch-off not.
        self._streams = plan.streams.copy()
        self._recipes = np.concatenate([plan.recipes, plan.recipes[len(plan.slots) :]])
        self._pointers = self._streams.view(np.int64).reshape(len(self._streams), -1)
        self._buffers: dict[int, tuple[Array, int, int]] = {}
        self._log, self._closed = np.empty(memory.LOG_SIZE, memory.ENTRY), np.zeros(len(plan.slots), memory.STREAM)
        self._generators, self._blocks = uniforms.seeded_state(rng), np.empty((len(self._streams), uniforms.BLOCK))
        self._streams["start"] = address_of(self._blocks) + self._blocks.strides[0] * np.arange(len(self._streams))
        self._memory = np.zeros(1, memory.HEADER)
        self.header = header = self._memory[0]
        self._numbers = numbers_for(layout := layout_of(plan.slots))
        self._details = np.empty(memory.DETAILS_SIZE + len(self._numbers))  # a short row is read as a long one is
        self.path = Path(address_of(self._memory), layout, None, self._numbers)
        header["numbers"], header["details"] = address_of(self._numbers), address_of(self._details)
        header["exponentials"], self._variables = plan.exponentials, np.zeros(MOST_STATE_VALUES)
        wanted = keeping.variables or any(family._by_variables for family in plan.families)
        header["variables"], header["reads_variables"] = address_of(self._variables), wanted
        self._race, self._clocks = plan.race.copy(), np.empty(memory.MOST_CLOCKS, memory.CLOCK)
        header["clocks"], header["races"], header["slot_count"] = address_of(self._clocks), plan.races, len(plan.slots)
        self.path._reads_variables, self.path._reads_clocks = wanted, plan.races or RACE in keeping.slots
        header["race_recipe"] = address_of(self._race) * self.path._reads_clocks
        self._picks, self._ends = np.zeros(MOST_SITES, memory.PICK), np.empty((MOST_SITES + 1, MOST_STRETCHES))
        self._picks["ends"] = address_of(self._ends) + self._ends.strides[0] * np.arange(MOST_SITES)
        header["widths"] = address_of(self._ends[-1])
        self.path._reads_picks = plan.picks or keeping.variables
        header["picks"] = address_of(self._picks) * self.path._reads_picks
        self.path._reads_history = keeping.variables or any(family._by_history for family in plan.families)
        routines = {} if steps.obstacle() else {name: each.address for name, each in steps.ROUTINES.items()}
        for name, value in (vars(watch) | routines).items():
            header[name] = value
        header["cycles"], header["most_draws"], header["normals"] = cycles, most_draws, plan.normals
        header["streams"], header["log"] = address_of(self._streams), address_of(self._log)
        header["generators"] = address_of(self._generators)
        header["tilted_recipes"] = address_of(self._recipes)
        header["plain_recipes"] = address_of(self._recipes[len(plan.slots) :])
        header["plain_lanes"] = address_of(self._streams[len(plan.slots) + 1 :])
        header["waiting_recipes"] = address_of(self._recipes[2 * len(plan.slots) :])
        self.aims, self.path._reads_timers = plan.aims(rng, size), keeping.variables or bool(plan.surge)
        header["aims"], header["surge"] = address_of(self.aims), plan.surge
        header["episode"] = plan.episode.length if plan.episode else 0
        if tape:
            header["tape"], header["plain_lanes"] = tape.address, address_of(self._closed)
        self._keep(keeping.slots)

    def _keep(self, slots: Mapping[str, bool]) -> None:
        modes = {None: memory.DISCARD, False: memory.KEEP, True: memory.KEEP_SUMS}
        self._recipes["keeping"].reshape(3, -1)[::2] = [modes[slots.get(slot.label)] for slot in self.plan.slots]
        self._race["keeping"] = RACE in slots
        by_recipe = (
            slots or self.plan.episode or self.plan.surge or self.plan.races or self.tape or self.path._reads_history
        )
        self.header["tilted_lanes"] = address_of(self._closed if by_recipe else self._streams[1:])

    def run(self, compiled: Any, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        """Run the paths. After a failure, `skip` and then call this again to go on with the rest."""
        callback = self._answer
        self.header["callback"] = id(callback)
        if compiled:
            if self.tape and not self._recipes["keeping"].any():
                self.header["draw_by_recipe"] = steps.draw_by_tape.address
            compiled(self.path, self.results, args)
        else:
            address, calls = self.path._address, steps.for_python()
            self.path._steps = calls
            for index in range(self.header["first"], self.results.shape[1]):
                calls.begin(address, index)
                output = function(self.path, *args)
                calls.finish(address, 0.0 if self.header["cycles"] else as_output(output), self.results)
        self._flush()
        self.results[1] += self._late_ratios[: self.results.shape[1]]

    def skip(self) -> int:
        """Close the path that failed, with its weight so far, and give its number."""
        header, index = self.header, int(self.header["path"])
        self.results[:, index] = 0.0, header["log_ratio"] + header["more_log_ratio"], -np.inf, header["draws"], 0.0, 0.0
        header["first"] = index + 1
        return index

    def keep_to_the_end(self) -> None:
        """Before a run: log every draw, tilted or not."""
        self._recipes["keeping"], self._race["keeping"] = memory.KEEP, memory.DISCARD
        self.header["tilted_lanes"] = self.header["plain_lanes"] = address_of(self._closed)

    def keep_only(self, paths: Array) -> None:
        """Before a run: end it at the last of those paths, and keep every draw of theirs, tilted or not."""
        self.keep_to_the_end()
        self._wanted, self.results = np.bincount(paths) > 0, np.empty((len(self.results), paths.max() + 1))
        if self.tape:
            self.tape.write_to_the_end()

    def trace(self, paths: Array) -> None:
        """The same, for `trails` in place of a record."""
        self.keep_only(paths)
        self._trail = []

    def trails(self) -> dict[int, list[Step]]:
        self._flush()
        assert self._wanted is not None and self._trail is not None
        trails: dict[int, list[Step]] = {path: [] for path in np.flatnonzero(self._wanted).tolist()}
        for step in self._trail:
            trails[step.path].append(step)
        return trails

    def record(self) -> Record:
        """The draws of the first paths, as many as fit."""
        joined = {label: Draws.join(parts) for label, parts in self._kept.items() if parts}
        return Record(self._recorded, {label: d.take(d.owner < self._recorded) for label, d in joined.items()})

    def observations(self) -> Observations:
        entries = np.concatenate([self._log[:0], *self._observed])
        return Observations(entries["path"], entries["value"], entries["count"])

    def _answer(self, request: int, argument: int) -> None:
        if request == memory.REFILL:
            self._refill(argument)
        elif request == memory.FLUSH:
            self._flush()
        elif request == memory.DRAW:
            family, given = self.plan.families[argument], self._numbers[: self.header["width"]]
            state = self._variables[: self.header["variable_count"]] if family._by_variables else given
            padded = padded_states(state[None], 1, MOST_STATE_VALUES)
            self.header["answer"] = family._sample(self.plan.slots[argument].law, self.rng, 1, padded)[0]
        elif request == memory.GROW and self.tape:
            self.tape.grow()
        elif request != memory.PAUSE:
            raise self._error(request, argument)

    def _error(self, request: int, argument: int) -> Exception:
        if request == memory.BAD_INDEX:
            name = self.plan.slots[argument].name
            return index_error(name, self.path._layout[name].listed, "")
        if request == memory.BAD_STATE:
            return state_error(argument)
        if request in (memory.BAD_RATES, memory.BAD_PARAMETERS):
            slot, count = self.plan.slots[argument], int(self.header["width"])
            values = self._numbers[memory.RATES :][:count]
            if request == memory.BAD_PARAMETERS:
                return parameters_error(slot.name, values)
            return rates_error(slot.name, len(slot.options), count, values[: len(slot.options) + 1])
        if request == memory.BAD_NUMBER:
            return ModelError(_BAD_NUMBERS[argument])
        if request == memory.NOT_A_CYCLE:
            return ArgumentError("observe is for a CycleModel. A PathModel returns its output.")
        return PathTooLongError(
            f"A path made more than {self.header['most_draws']:,} draws, so it may never end: the system is unstable, "
            "or a tilt makes it so and no level switches the tilt off. If paths are meant to be this long, "
            "raise the model's max_draws."
        )

    def _refill(self, index: int) -> None:
        source = self.plan.sources[index]
        # Buffers start small and grow, so that a stream which is seldom used costs little.
        buffer, start, size = self._buffers.get(index) or ((fresh := np.empty((2, _BUFFER))), address_of(fresh), 64)
        size = min(4 * size, _BUFFER)
        self._buffers[index] = buffer, start, size
        source.fill(self.rng, buffer[0, :size], buffer[1, :size])
        self._pointers[index, :3] = start, start + 8 * size, 8 * _BUFFER * source.paired

    def _flush(self) -> None:
        entries = self._log[: self.header["entries"]]
        self.header["entries"] = self.header["details_used"] = 0
        if self._wanted is not None:
            entries = entries.take(np.flatnonzero(self._wanted[entries["path"]]))
        slots = entries["slot"].copy()
        if self._trail is not None:
            mine = entries[slots != memory.OBSERVATION]
            for *step, detail in mine[["path", "slot", "value", "cutoff", "detail"]].tolist():
                exposure = self._details[detail : detail + len(self.plan.slots[step[1]].options)]
                self._trail.append(Step._make([*step, exposure.copy()]))
            return
        keeping = self._recorded == len(self._late_ratios)
        for index in np.flatnonzero(np.bincount(slots + 1)) - 1:
            mine = entries.take(np.flatnonzero(slots == index))
            if index == memory.OBSERVATION:
                self._observed.append(mine)
                continue
            slot, family, draws = self.plan.logged[index], self.plan.families[index], self._as_draws(mine, int(index))
            if (unweighed := mine["unweighed"] != 0).any():
                late = family._as_read(draws.take(unweighed))
                ratios = family._log_ratios(slot.law, late)
                check_ratios(ratios, repr(family))
                np.add.at(self._late_ratios, late.owner, ratios)
            if keeping and slot.label in self._kept:
                if not self.keeping.slots[slot.label]:
                    draws = replace(draws, count=None)
                else:
                    draws = draws.summed_races() if slot.options else replace(draws, state=None, turn=None)
                    draws = replace(draws, variables=None, history=None, stretches=None, picked=None)
                    draws = replace(draws, start=None, scale=None)
                self._kept[slot.label].append(draws)
                self._length += len(draws)
        if keeping and self._kept and self._length > self.keeping.most:
            self._recorded = int(self.header["path"])
            self._keep({})

    def _as_draws(self, entries: Array, slot: int) -> Draws:
        cutoff, options = entries["cutoff"].copy(), self._details_at(entries["detail"], entries["options"])
        choice, wide = bool(self.plan.logged[slot].options), entries["width"] * (entries["width"] > memory.NARROW_STATE)
        timed = self.path._reads_timers and self.plan.logged[slot].can_be_a_timer and entries["scale"].any()
        return Draws(
            value=entries["value"] / entries["count"],
            owner=entries["path"].astype(np.int32),
            state=self._states(entries, wide),
            cutoff=None if np.isnan(cutoff).all() else cutoff,
            count=entries["count"].copy(),
            turn=entries["turn"].astype(np.int32),
            exposure=options if choice else None,
            variables=self._details_at(entries["detail"] + entries["options"] + wide, entries["variable_count"]),
            history=entries["history"].copy() if self.path._reads_history and entries["history"].any() else None,
            stretches=None if choice else options,
            picked=None if choice or options is None else np.where(entries["options"], entries["taken"], -1),
            start=entries["start"].copy() if timed else None,
            scale=entries["scale"].copy() if timed else None,
        )

    def _details_at(self, starts: Array, counts: Array) -> Array | None:
        """A row of so many from each start, filled up with 0."""
        if not (most := int(counts.max())):
            return None
        rows = np.lib.stride_tricks.sliding_window_view(self._details, most)[starts]
        return rows if counts.min() == most else np.where(np.arange(most) < counts[:, None], rows, 0.0)

    def _states(self, entries: Array, wide: Array) -> Array | None:
        """`wide` is the number of values, for those that are among the details."""
        widths = entries["width"].copy()
        if not (width := int(widths.max())):
            return None
        states = padded_states(self._details_at(entries["detail"] + entries["options"], wide), len(entries), width)
        for axis in range(min(width, memory.NARROW_STATE)):
            states[:, axis] = entries[f"state{axis}"]
        return states if widths.min() == width else np.where(np.arange(width) < widths[:, None], states, 0.0)


def as_output(value: Any) -> float:
    try:
        return math.nan if value is None else float(value.item() if isinstance(value, np.ndarray) else value)
    except (TypeError, ValueError):
        raise ModelError(f"The simulation returned {value!r}, where a PathModel must return one number") from None
