"""The ideal factors for a Markov chain, from its own equations.

With h(s) the chance of the event from state s, the ideal proposal multiplies the rate of a step from s to t by
h(t) / h(s), and every path then has the same weight (Doob's transform). Samples show only where each step leads and at
what rate, which one visit tells with no noise. h then solves a linear system. So the table does not suffer from how few
samples carry the weight, nor from errors that add up along a path, as a fitted one does.

Time is no part of the state. A constant hazard of being stopped stands in for a horizon: the one at which the event
takes as long as it did in the samples.

The table knows nothing beyond the states that samples have shown. So a *scout* heads for the edges of those, and finds
any cause that lies straight on.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse, special
from scipy.sparse import csgraph, linalg

from .._inputs.laws import TINY
from .._weights import Array
from ..families._grid import Grid
from .chain import EVENT, HISTORY, Chain

_MOST_PASSES = 4
_SETTLED, _LEAST_HAZARD = 0.1, 1e-3  # over the mean time to the event. With none at all the system may be singular
_MARGINS = 3.0, 2.0, 1.0  # nearer cells than this to a visited one are solved for too, with that one's rates
_MOST_WORK = 3e9  # multiplications to solve a system, which take under half a second
_HUBS = 100  # states, such as the empty one, that very many steps may lead to
_SURELY_TAKEN = 7.0  # times that the samples should have taken a step, beyond which it is no chance that none did
# Steps that no sample took are tried whatever their factors, to show where they lead: so many in a path, and with at
# most this chance in any state.
_TRIES, _MOST_TRIED = 0.3, 0.5
_NEGLIGIBLE = 1e-3  # beside the event's chance: an edge that is reached so seldom hides no cause


def log_factors(chain: Chain, weights: Array, *, everyday: float = 0.0, scouts: bool = False) -> Array | None:
    """By cell and option, unless solving would take too long.

    Each step has its path's weight. The other paths add `everyday` times as much to a mean.
    """
    distances, nearest = _nearest(chain.grid, chain.visited)
    for margin in _MARGINS:
        cells = np.flatnonzero(solved := distances < margin)
        states = np.append((np.cumsum(solved) - 1)[_nearest(chain.grid, solved)[1]], EVENT)  # by cell, and the event
        (leads_to, seen), rates = _successors(chain, cells), chain.rates[nearest[cells]]
        if _work(_moves(states[leads_to], rates)) <= _MOST_WORK:
            break
    else:
        return None
    own, firsts = states[chain.cells], np.roll(chain.following, 1) == EVENT
    starts, visits, stays = (np.bincount(own, weights * each, len(cells)) for each in (firsts, 1, chain.durations))
    factors, chances = _factors(states[leads_to], rates, seen, starts, stays, everyday, scouts=scouts)
    untried = ~seen & (rates > 0) & (visits > 0)[:, None]
    chance = 1 / max(visits @ untried.sum(axis=1) / (_TRIES * starts.sum()), rates.shape[1] / _MOST_TRIED)
    least = chance * rates.sum(axis=1, keepdims=True) / np.where(untried, rates, np.inf)
    least = np.minimum(least, 1 / chances[:, None])  # no step does better than to meet the event
    drawn = np.repeat(np.add.reduceat(rates, chain.firsts[:-1], axis=1) > 0, np.diff(chain.firsts), axis=1)
    return (np.log(np.maximum(factors, least) + TINY) * drawn)[states[:-1]]


def _factors(
    leads_to: Array, rates: Array, seen: Array, starts: Array, stays: Array, everyday: float, *, scouts: bool
) -> tuple[Array, Array]:
    """By state and option; and each state's chance of the event.

    `starts` and `stays` are how many samples began in each state, and their time there.
    """
    factors, pace = np.ones(rates.shape), starts.sum() / stays.sum()
    hazards, paces = [pace], list[float]()
    for _ in range(_MOST_PASSES):
        # A step that no sample took, though many should have, ends the path short of the event.
        goes_on = np.where(seen, 1.0, special.expit(_SURELY_TAKEN - stays[:, None] * rates * factors))
        system = _system(leads_to, rates * goes_on, rates.sum(axis=1) + hazards[-1])
        chances = np.maximum(system.solve((rates * goes_on * (leads_to == EVENT)).sum(axis=1)), TINY)
        times = system.solve(chances) / chances  # to the event, given that it comes
        factors = np.append(chances, 1.0)[leads_to] / chances[:, None]
        paces.append(starts.sum() / (starts @ times))
        hazards.append(_next_hazard(hazards, paces, pace))
        if len(paces) > 1 and abs(hazards[-1] - hazards[-2]) < _SETTLED * pace:
            break
    if scouts:
        edges = ~seen & (leads_to == np.arange(len(rates))[:, None])
        return _toward_edges(system, leads_to, rates * goes_on * edges, chances, starts) * goes_on, chances
    sure = everyday * (starts @ chances) / starts.sum()  # what every path gets, where the event is worth 1
    return (factors * goes_on * chances[:, None] + sure) / (chances[:, None] + sure), chances


def _toward_edges(system: linalg.SuperLU, leads_to: Array, edges: Array, chances: Array, starts: Array) -> Array:
    """Factors by which as many paths leave the known states by each option, at the rates `edges`, as meet the event.

    Beyond them the factors stay as at the edge, so a path is pushed on in that direction.
    """
    leaving, chance = np.maximum(system.solve(edges), 0.0), starts @ chances
    prizes = chance / np.where(starts @ leaving > _NEGLIGIBLE * chance, starts @ leaving, np.inf)
    hopes = chances + leaving @ prizes
    return (np.append(hopes, 1.0)[leads_to] + prizes * (edges > 0)) / hopes[:, None]


def _successors(chain: Chain, cells: Array) -> tuple[Array, Array]:
    """For each of those cells and each option: the next cell, and whether any sample took that step.

    One that none took is taken to do what it did in the nearest state where one did.
    """
    grid, taken, options = chain.grid, chain.taken, chain.rates.shape[1]
    places = np.array(np.unravel_index(np.arange(grid.size), grid.shape))
    leads_to, seen = np.tile(np.arange(grid.size), (options, 1)), np.zeros((options, grid.size), dtype=bool)
    leads_to[taken, chain.cells], seen[taken, chain.cells] = chain.following, True
    for own, known in zip(leads_to, seen, strict=True):
        unseen = cells[~known[cells]]
        if (moved := known & (own != EVENT)).any():
            like = _nearest(grid, moved)[1][unseen]
            after = places[:, own[like]] + (places[:, unseen] - places[:, like]) * _are_ordered(grid)[:, None]
            own[unseen] = np.ravel_multi_index(after, grid.shape, "clip")
        if known.any():
            ends = own[_nearest(grid, known)[1][unseen]] == EVENT
            own[unseen[ends & ((own[unseen] == unseen) | ~chain.visited[own[unseen]])]] = EVENT
    return leads_to.T[cells], seen.T[cells]


def _are_ordered(grid: Grid) -> Array:
    """For each axis, whether neighbouring values are alike."""
    return np.array(grid.columns) != HISTORY


def _nearest(grid: Grid, among: Array) -> tuple[Array, Array]:
    """For each cell, the distance to the nearest of those, and which it is."""
    spacing = np.where(_are_ordered(grid), 1, sum(grid.shape))
    distances, places = ndimage.distance_transform_edt(~among.reshape(grid.shape), spacing, return_indices=True)
    return distances.ravel(), np.ravel_multi_index(places, grid.shape).ravel()


def _moves(leads_to: Array, rates: Array) -> sparse.csc_array:
    rows, options = np.nonzero(leads_to >= 0)
    return sparse.csc_array((rates[rows, options], (rows, leads_to[rows, options])), shape=(len(rates),) * 2)


def _work(moves: sparse.csc_array) -> float:
    """That a banded solver would do, but for the hubs, which cost little if they come last."""
    links = sparse.csr_array(moves + moves.T + sparse.eye_array(moves.shape[0]) > 0)
    if not len(rest := np.argsort(np.diff(links.indptr))[:-_HUBS]):
        return 0.0
    links = links[rest][:, rest]
    places = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    return float(np.square(places - np.minimum.reduceat(places[links.indices], links.indptr[:-1]), dtype=float).sum())


def _system(leads_to: Array, rates: Array, leaving: Array) -> linalg.SuperLU:
    """It turns the rate at which each state gets some prize into the chance of getting it from there."""
    moves = _moves(leads_to, rates)
    # With no pivoting nothing is subtracted but on the diagonal, so that the least chances keep their digits.
    return linalg.splu(
        sparse.csc_array(sparse.diags_array(leaving) - moves), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
    )


def _next_hazard(hazards: list[float], paces: list[float], wanted: float) -> float:
    """By the secant method. The pace, one over the mean time to the event, is nearly a straight line in it."""
    slope = (paces[-1] - paces[-2]) / (hazards[-1] - hazards[-2] or np.inf) if len(paces) > 1 else 0.0
    step = (wanted - paces[-1]) / (slope if slope > 0 else paces[-1] / hazards[-1])
    return max(hazards[-1] + step, _LEAST_HAZARD * wanted)
