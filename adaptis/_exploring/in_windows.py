"""Chains that have one draw in a window, by which a route finds how likely the event is from there."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._inputs.tapes import Moves, Tapes, Widening, entries, with_entries
from .._inputs.windows import Windows
from .._models.questions import BaseModel
from .._weights import Array
from .sweeps import Sighting, heights_of
from .walking import ACCEPTED, EVENT, NUDGE, UNWEIGHED, Chains, Stage, Step, Walker, places_in

_SUBSET = 0.5  # at most, the share of the draws that a move touches where some of them place the window
_FIRST_MOVES = 6  # by which copies of a few tapes part
_WIDTHS_MOVED = 6.0  # enough to leave any window of the kind, and too little to matter elsewhere
_INSIDE = 2.5  # standard deviations, beyond which a draw may owe its effect to being in a tail
_JUMP = 1e-3  # of the score, which a slope does not change by so much within a window
_LEAN = 0.6  # in logs, by which each input's nudge is made larger or smaller at random
_MOST_SCALED = 16  # inputs. Among more, the few nudges of a step cannot show which is to blame
_DOUBT, _GAIN = 1.5, 3.0  # times the blame that chance would give, which is discounted; and of a scale on the rest


def _inside(model: BaseModel, windows: Windows, tapes: Tapes) -> tuple[Array, Array]:
    """For every entry, its row, and whether it is in a window."""
    rows, _, inputs = places_in(model, tapes)
    inside = inputs == windows.slot
    inside[inside] = windows.hold(entries(tapes)[inside])
    return rows, inside


def draws_in(model: BaseModel, windows: Windows, tapes: Tapes) -> Array:
    return np.bincount(*_inside(model, windows, tapes), tapes.shape[0])


def outside(model: BaseModel, windows: Windows, tapes: Tapes) -> Moves:
    """Those tapes, with a usual draw in place of each that is in a window."""
    usual = float(windows.hold(np.zeros(1))[0])
    return Moves.copying(with_entries(tapes, np.where(_inside(model, windows, tapes)[1], usual, entries(tapes))))


def rests_on_a_window(walker: Walker, chains: Chains, windows: Windows) -> Array:
    """Which samples lose their value when that input's draws are moved by a few such widths, wherever they lie."""
    normals = entries(chains.tapes).copy()
    own = (places_in(walker.model, chains.tapes)[2] == windows.slot) & (np.abs(normals) < _INSIDE)
    steps = _WIDTHS_MOVED * windows.widths.max() * walker.rng.uniform(0.5, 1, own.sum())
    normals[own] = special.ndtri(special.ndtr(normals[own]) - np.copysign(np.minimum(steps, 0.1), normals[own]))
    moved = walker.run(Moves.copying(with_entries(chains.tapes, normals)), chains.groups, UNWEIGHED)
    return np.abs(moved.values) < np.abs(chains.values) / 2


def made_exact(model: BaseModel, chains: Chains, sighting: Sighting) -> tuple[Chains, Sighting]:
    """A `Model` is explored with rough quantiles. By the exact ones that proposals use, a window lies elsewhere."""
    windows, law = sighting.windows, model._slots[sighting.windows.slot].law
    if model._simulation or law.discrete:
        return chains, sighting
    tapes, ends = chains.tapes.copy(), law.cumulative(law.roughly(special.ndtri(windows.ends)))
    tapes[:, sighting.columns] = law.to_normal(law.roughly(tapes[:, sighting.columns]), np.random.default_rng(0))
    return replace(chains, tapes=tapes), replace(sighting, windows=replace(windows, ends=ends))


def _blame(leans: Array) -> Array:
    """By input, from the nudges that were accepted: below 0 if they lean to the small side more than the others do.

    It is shrunk as far as chance could explain it (James and Stein), so that like inputs keep like sizes.
    """
    count, inputs = leans.shape
    own = (sums := leans.sum(axis=0)) - sums.mean()
    evidence = own @ own / max(count, 1)
    return _GAIN * own / (count + 10) * max(1 - _DOUBT * (inputs - 1) / evidence, 0.0) if evidence else own


@dataclass
class WindowWalker(Walker):
    """Its chances are conditional on exactly one draw in the windows. It makes its moves itself, to keep that draw.

    Each input's nudges find their own size, or one that must stay in a narrow range would hold the others still.
    Other routes must not do so: sizes that suit the likeliest cause starve one that lies in another input.
    """

    sighting: Sighting = field(kw_only=True)
    log_scales: Array = field(default_factory=lambda: np.zeros(1), kw_only=True)  # of the nudges of each input
    leans: Array | None = field(default=None, kw_only=True)  # by chain and input, during a step

    def fresh(self, groups: Array, widening: Widening) -> Chains:
        size, columns, tapes = len(groups), self.sighting.columns, self.sighting.tapes
        if tapes is None:
            width = columns[-1] + 1 if self.model._simulation else self.model._blank_tape().shape[1]
            normal = self.rng.standard_normal((size, width))
            normal[np.arange(size), self.rng.choice(columns, size)] = self.sighting.windows.drawn(self.rng, size)
            return self._checked(self.tapes_of(normal), groups, 0.0)
        chains = self._checked(self.tapes_of(self.rng.choice(tapes, size)), groups, 0.0)
        for _ in range(_FIRST_MOVES):
            moved = self.run(Moves.alike(chains.tapes, np.arange(size), _SUBSET, 0.0, 1.0), groups, 0.0)
            chains = chains.after(moved, moved.progress > -np.inf)
        return chains

    def step(self, chains: Chains, stage: Stage, log_chance: float) -> Step:
        if not 1 < (inputs := len(self.model._slots)) <= _MOST_SCALED:
            return super().step(chains, stage, log_chance)
        self.leans = leans = self.rng.choice([-1.0, 1.0], (len(chains), inputs))
        step, self.leans = super().step(chains, stage, log_chance), None
        accepted = step.accepted[nudged := step.kinds == NUDGE]
        # The common size can grow no more, so the small ones do.
        slack = (stage.mix.nudge == 1) * max(accepted.sum() - ACCEPTED * len(accepted), 0) / (len(accepted) + 10)
        logs = np.minimum(self.log_scales + _blame(leans[nudged][accepted]) + slack, 0.0)
        self.log_scales = logs - logs.max()
        return step

    def run(self, moves: Moves, groups: Array, log_chance: float) -> Chains:
        parents, windows, own = moves.parents[moves.rows], self.sighting.windows, self.sighting.tapes is not None
        (rows, inside), old = _inside(self.model, windows, parents), entries(parents)
        moved, fresh = old.copy(), moves.fresh[rows]
        if self.leans is not None:
            scales = np.exp((self.log_scales + _LEAN * self.leans) * (moves.touched[:, None] == 1))  # not of redraws
            fresh = np.minimum(fresh * scales[rows, places_in(self.model, parents)[2]], 1.0)
        moved[inside] = windows.spread(old[inside])
        moved = np.sqrt(1 - fresh**2) * moved + fresh * self.rng.standard_normal(len(old))
        moved[inside] = old[inside] if own else windows.gathered(moved[inside])
        touched = self.rng.random(len(old)) < np.minimum(moves.touched[rows], _SUBSET if own else 1.0)
        return self._checked(with_entries(parents, np.where(touched, moved, old)), groups, log_chance)

    def _checked(self, tapes: Tapes, groups: Array, log_chance: float) -> Chains:
        chains = super().run(Moves.copying(tapes), groups, log_chance + math.log(self.sighting.chance))
        kept = draws_in(self.model, self.sighting.windows, chains.tapes) == 1
        if self.sighting.tapes is not None:
            kept &= self._in_place(chains)
        elif self.target.kind != "mean" and abs(self.target.level) < EVENT:
            chains = self._favouring_effects(chains)
        self.running = False  # so that no replay is asked for, which might draw over the one that is kept
        return replace(chains, progress=np.where(kept, chains.progress, -np.inf))

    def _favouring_effects(self, chains: Chains) -> Chains:
        """A sample whose score that draw has raised counts as nearer to the level.

        Otherwise the known cause, in some other part of the sample, wins every level until the last few.
        """
        level = self.target.level
        without = super().run(outside(self.model, self.sighting.windows, chains.tapes), chains.groups, UNWEIGHED)
        raised = (chains.scores > without.scores) & (chains.progress < level)
        return replace(chains, progress=np.where(raised, (chains.progress + level) / 2, chains.progress))

    def _in_place(self, chains: Chains) -> Array:
        """Whether each window is still around its draw: the score then jumps as that leaves by either end."""
        windows, normals = self.sighting.windows, entries(chains.tapes)
        inside, found = _inside(self.model, windows, chains.tapes)[1], []
        after = np.searchsorted(ends := special.ndtri(windows.ends), normals[inside])
        for end in ends[after - 1], ends[after]:
            moved = normals.copy()
            moved[inside] = end
            found.append(super().run(Moves.copying(with_entries(chains.tapes, moved)), chains.groups, UNWEIGHED))
        middle, low, high = (heights_of(self, each) for each in (chains, *found))
        return np.minimum(np.abs(middle - low), np.abs(middle - high)) > _JUMP * np.abs(middle)
