"""Turns a proposal's families into the streams, recipes and rows that compiled code follows."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import ArgumentError
from .._inputs.laws import Law
from .._inputs.specs import RACE, TIMERS, race_among
from .._inputs.tilting import BinnedTilting, tilting
from .._proposals.product import Product
from .._weights import Array, log_of
from ..families import Family, HazardRate
from ..families._base import Branch
from ..families._grid import Grid
from ..families._mixtures import Untilted
from ..families._options import OptionFamily
from ..families._surge import Surge
from . import lookup, memory, steps, uniforms
from .memory import address_of
from .timers import laid_out


@dataclass(frozen=True)
class Source:
    """What fills a stream: values, and if `paired` a statistic for each. Otherwise a value is its own."""

    fill: Callable[[np.random.Generator, Array, Array], object] = lambda rng, values, statistics: values.fill(0.0)
    paired: bool = False
    summed: int = 0  # if not 0, compiled code fills the stream itself


class Plan:
    """Read-only, so chunks share it. Recipes run over the slots tilted, then untilted.

    Recipe r owns stream r + 1. Where a draw is a single row, that stream is a lane, which carries the row's numbers;
    otherwise it stays empty, and so sends every draw to the recipe.
    """

    def __init__(self, proposal: Product) -> None:
        self.slots, self.episode, self.picks = proposal.slots, proposal.episode, proposal.reads_picks
        self.families = [proposal.family.get(slot.label, Untilted()) for slot in self.slots]
        count = 2 * len(self.slots)
        self.recipes = np.zeros(count, memory.RECIPE)
        self.sources = [Source(summed=uniforms.UNIFORM), *[Source()] * count]
        self._held: list[Array] = []  # the recipes hold only these arrays' addresses
        lanes = np.zeros(count + 1, memory.STREAM)
        for index, family in enumerate(self.families + [Untilted()] * len(self.slots)):
            self.recipes[index]["by_variables"] = family._by_variables
            if (slot := self.slots[index % len(self.slots)]).options:
                self._add_options(self.recipes[index], family, len(slot.options))
            elif isinstance(family, OptionFamily):  # of a uniform that picks, which is drawn as it is and then moved
                self._add_recipe(index, Untilted(), slot.law, None)
                self._add_options(self.recipes[index], family, len(family.labels))
            else:
                self._add_recipe(index, family, slot.law, None if family._reads_state else lanes[index + 1])
        self._add_race(proposal)
        self.aims, surge = proposal.aims, proposal.family.get(TIMERS)
        self.surge = laid_out(surge, self.slots, self._hold) if isinstance(surge, Surge) else 0
        self.exponentials = self._stream(Source(summed=1))  # for races
        self.normals = self._stream(Source(summed=uniforms.NORMAL))  # for tapes
        self.streams = np.concatenate([lanes, np.zeros(len(self.sources) - len(lanes), memory.STREAM)])
        self.streams["summed"] = [source.summed for source in self.sources]

    def _add_race(self, proposal: Product) -> None:
        """Of the slots that can be clocks. It has a recipe of its own, and is logged as one more slot."""
        self.races, self.race = RACE in proposal.family, np.zeros(1, memory.RECIPE)
        self.logged = self.slots + race_among(self.slots)
        self.families.append(family := proposal.family.get(RACE, Untilted()))
        clocks = [index for index, slot in enumerate(self.slots) if slot.can_be_a_clock]
        self._add_options(self.race[0], family, len(self.logged[-1].options))
        self.race["by_variables"] = family._by_variables
        for option, index in enumerate(clocks):
            recipes = self.recipes[index :: len(self.slots)]
            recipes["option"] = option if len(clocks) > 1 else -1
            # One that has a family of its own stays out of a tilted race.
            recipes["rate"] = (
                0.0 if self.races and self.slots[index].label in proposal.family else self.slots[index].law.rate
            )
            recipes["axes"][0] |= self.races  # so that a cycle which the table traps is set free

    def _add_recipe(self, index: int, family: Family, law: Law, lane: np.void | None) -> None:
        recipe = self.recipes[index]
        recipe["low"], recipe["high"], recipe["center"] = law.low, law.high, law.center
        recipe["discrete"] = law.discrete
        branches = family._branches(law) if family._reads_state else [Branch(family)]
        grids = {branch.cells for branch in branches} - {None}
        weighing = _weighing(branches, law) if len(grids) < 2 else memory.ALL_BY_PYTHON
        if weighing == memory.ALL_BY_PYTHON:
            branches, grids = [Branch(None)], set()
        grid = grids.pop() if grids else Grid()
        rows = np.zeros((grid.size, len(branches)), memory.ROW)
        for column, branch in enumerate(branches):
            self._fill_rows(rows[:, column], branch, law)
        memoryless = bool(law.rate) and weighing <= memory.BY_BLEND and all(_is_tilt(b, law) for b in branches)
        recipe["tail_known"] = memoryless or isinstance(family, Untilted)
        recipe["rows"], recipe["branches"], recipe["weighing"] = self._hold(rows), len(branches), weighing
        if grid.size > 1:
            recipe["axes"], recipe["axis_count"] = self._axes(grid, family)
        if lane is not None:
            row = rows[0, 0]
            self.sources[index + 1], row["stream"] = self.sources.pop(), index + 1
            lane["scale"], lane["shift"] = row["scale"], row["origin"] + row["shift"]
            lane["offset"], lane["slope"] = row["offset"] + row["slope"] * row["shift"], row["slope"] * row["scale"]

    def _axes(self, grid: Grid, family: Family) -> tuple[int, int]:
        pairs = zip(grid.edges, grid.columns, strict=True)
        axes = [(self._hold(edges), len(edges), column - family._by_history) for edges, column in pairs]
        return self._hold(np.array(axes, memory.AXIS)), len(axes)

    def _add_options(self, recipe: np.void, family: Family, count: int) -> None:
        terms = list(family._terms()) if isinstance(family, OptionFamily) else [(Grid(), np.zeros((1, count)))]
        if len(terms) > 1 and terms[0][0].size == 1:
            terms[:2] = [(terms[1][0], terms[1][1] + terms[0][1])]
        rows = [(*self._axes(grid, family), self._hold(np.hstack([np.exp(table), table]))) for grid, table in terms]
        recipe["options"], recipe["axes"] = count, family._reads_state
        recipe["terms"], recipe["term_count"] = self._hold(np.array(rows, memory.TERM)), len(rows)

    def _hold(self, array: Array) -> int:
        self._held.append(np.ascontiguousarray(array))
        return address_of(self._held[-1])

    def _stream(self, source: Source) -> int:
        self.sources.append(source)
        return len(self.sources) - 1

    def _fill_rows(self, rows: Array, branch: Branch, law: Law) -> None:
        rows["share"], rows["log_share"], rows["scale"] = branch.share, log_of(branch.share), 1.0
        rows["stretch"], rows["flat"] = 0.0 if branch.stretch is None else branch.stretch, branch.flat
        rows["beyond"] = branch.beyond * (memory.BY_MEMORYLESSNESS if law.rate else memory.BY_REJECTION)
        if branch.point is not None:
            rows["stream"], rows["origin"] = self._stream(Source()), branch.point
            rows["offset"] = rows["log_share"] - law.log_density(np.array([branch.point]))
            return
        if branch.ends:
            low, high = branch.ends
            rows["stream"], rows["origin"], rows["scale"] = memory.UNIFORMS, low, high - low
            rows["offset"] = rows["log_share"] - np.log((high - low) / (law.high - law.low))
            return
        family = branch.family or Untilted()
        theta = family._theta(law)
        if theta is not None and (law.gamma or law.normal):
            tilts = tilting(law)
            rows["stream"] = self._stream(_base_source(law))
            rows["scale"], rows["shift"] = tilts.rescaling(theta)
            rows["origin"], rows["offset"], rows["slope"] = tilts.origin, -tilts.cumulant(theta), theta
            return
        # Anything else needs a stream for each distinct value of its parameters.
        varying = {name: value for name, value in family._values().items() if np.ndim(value)}
        distinct, which = np.unique(np.array([np.zeros(len(rows)), *varying.values()]), axis=1, return_inverse=True)
        for number, values in enumerate(distinct.T):
            member, mine = family._with(dict(zip(varying, values[1:], strict=True))), which.ravel() == number
            source, offset, slope = _buffered(member, law)
            rows["stream"][mine], rows["offset"][mine], rows["slope"][mine] = self._stream(source), offset, slope
        if branch.apart:
            rows["offset"] += rows["log_share"]


def _is_tilt(branch: Branch, law: Law) -> bool:
    return branch.family is not None and branch.family._theta(law) is not None


def _weighing(branches: list[Branch], law: Law) -> int:
    if any(branch.stretch is not None or branch.beyond for branch in branches):
        return memory.BY_PYTHON
    if len(branches) == 1 or all(branch.point is not None or branch.apart for branch in branches):
        return memory.BY_ROW
    untilted = any(isinstance(branch.family, Untilted) for branch in branches) and not (law.gamma or law.normal)
    return memory.BY_BLEND if all(_is_tilt(branch, law) for branch in branches) and not untilted else memory.BY_PYTHON


def _base_source(law: Law) -> Source:
    """The standard gamma or normal that every tilt of the law rescales."""
    if law.normal:
        return Source(summed=uniforms.NORMAL)
    if law.gamma and law.gamma.shape in range(1, 9):
        return Source(summed=int(law.gamma.shape))
    return Source(lambda rng, values, _: tilting(law).fill_base(rng, values))


def _buffered(family: Family, law: Law) -> tuple[Source, float, float]:
    """A source of the family's draws, and the offset and slope that turn its statistic into the log ratio."""
    if isinstance(family, Untilted):
        return Source(lambda rng, values, _: np.copyto(values, law.sample(rng, len(values)))), 0.0, 0.0
    theta = family._theta(law)

    def fill(rng: np.random.Generator, values: Array, statistics: Array) -> None:
        if theta is None:
            values[:], statistics[:] = family._sample_with_ratios(law, rng, len(values))
        else:
            values[:], statistics[:] = tilting(law).sample_with_statistics(theta, rng, len(values))
        check_ratios(statistics, family)

    offset, slope = (0.0, 1.0) if theta is None else (-float(tilting(law).cumulant(theta)), float(theta))
    return Source(_quick(family, law, theta) or fill, paired=True), offset, slope


def _quick(family: Family, law: Law, theta: Any) -> Any:
    if law.discrete or steps.obstacle():
        return None
    if theta is None:
        return functools.partial(lookup.hazard_draws, law, float(family.theta)) if type(family) is HazardRate else None
    return lookup.binned_draws(tilts, float(theta)) if isinstance(tilts := tilting(law), BinnedTilting) else None


def check_ratios(log_ratios: Array, subject: object) -> None:
    if not log_ratios.min(initial=0.0) > -np.inf:
        raise ArgumentError(
            f"{subject} drew a value at which its own log density is NaN or -inf. "
            "Check a family of your own with adaptis.testing.check_family."
        )


plan_for = functools.lru_cache(maxsize=4)(Plan)
