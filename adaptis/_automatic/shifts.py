"""`Shifts`: a mixture with a component for each cause of the event, over whole samples or paths.

A component moves and spreads the standard normals of its cause and leaves the rest alone, so hundreds are cheap. For a
`Model` each also has a narrow form, since samples of an event often lie in a thin layer beyond a flat edge. Where a
cause needs each of its draws past an edge of its own, the component has a *tight* twin, with a small spread for each.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._errors import counted
from .._exploring.leads import DENSE_DRAWS, SHARP_DRAWS, pattern_of
from .._exploring.walking import Chains, Walker
from .._inputs.draws import Record
from .._inputs.tapes import Moves, Tapes, filled, ragged
from .._weights import Array, log_sum, normalised, picked_evenly
from ..families._normal_space import NormalSpaceFamily
from .clusters import cleaned, clusters, lead_noise

_OWN_SHARE = 0.03  # of the model's own distribution, which bounds every weight
_NARROW_SHARE = 0.7  # of a component that is not spread; the rest keeps the weights' tail light
_TIGHT_SHARE = 0.6  # of a component that has a tight twin
TIGHT_VARIANCE, _TIGHT_MARGIN = 0.4, 1.25  # below which a draw is held tight; and times its standard deviation
_TIGHT_PRIOR = 2  # samples of variance 1
_EVEN_SHARE, _EARLY_EVEN_SHARE = 0.15, 0.6  # spread evenly, since a small cause's share is the least certain
# Cosines between leads. The first tells apart the ways of one cause, such as which two of five parts fail; the second
# keeps together a cause that is spread wide, such as a sum of exponentials. Pilots then show which serves.
_ALIKE, _RELATED = 0.8, 0.25
_SAME_COMPONENT = 1.0  # squared distance, at which one serves for the other at under three times the variance
_NO_SHIFT = 1e-6  # the length of a mean, below which it has no direction
_NEGLIGIBLE = 1e-5  # share of the event
_REDUNDANT = 0.35  # the share of its own samples' density that a component supplies
_PRIOR_SAMPLES = 4  # that a component's old mean and spread are worth
LEAST_SPREAD = 1.2  # a variance below this is not worth telling from 1
_SHARED_SLOPE = 100.0  # samples × squared means, that the slope of all components is worth to each
_WORTH_SPREADING = 2.0  # squared changes of variance, in all, which gain about as much as the narrow form does
_LEAST_POOLED = 0.7  # a variance; at a half the weights' own would be infinite
_MOST_COMPONENTS, _MOST_POINTS = 1000, 5000
_SAMPLES_FOR_A_SHARE = 5  # effective ones, for each component, below which most of the probability is spread evenly
_DENSE_SHARE = 0.02  # of the leads, which must agree on a cause with many draws
_FEWEST_FOR_A_MEAN = 8  # effective samples, to keep which a component's weights are evened out
_BLOCK = 1 << 19  # components × samples, weighed at once
_LOG_NOTHING = -60.0  # beside the largest term of a sum; exp is slow far below it
MOST_FITTED = 4_000_000  # samples × columns


class Shifts(NormalSpaceFamily):
    """Its arrays hold sparse `means` and `spreads`, and each component's share and narrow standard deviation."""

    _means: Any = None

    @classmethod
    def over(cls, columns: int, lanes: int) -> Self:
        """With no component yet. `lanes` is the number of a simulation's slots, or 0 for a `Model`."""
        return cls()._copy(_arrays={"dimension": np.array(float(columns)), "lanes": np.array(float(lanes))})

    def _holding(self, means: Any, spreads: Array | None, shares: Array, sds: Array) -> Self:
        """Sparse `means` have a spread for each of their entries, or none."""
        if sparse.issparse(means) or spreads is None:
            means = sparse.csr_array(means)
            spreads = np.ones(means.nnz) if spreads is None else spreads
        else:
            used = np.nonzero((means != 0) | (spreads != 1))
            means, spreads = sparse.csr_array((means[used], used), shape=means.shape), spreads[used]
        held = {"starts": means.indptr, "columns": means.indices, "means": means.data, "spreads": spreads}
        held |= {"shares": shares, "sds": sds, "twins": ()}
        return self._copy(_arrays=self._arrays | {k: np.asarray(v, dtype=float) for k, v in held.items()}, _means=means)

    def _tightened(self, means: Array, variances: Array, seen: Array) -> Self:
        """With twins, which come last. The arguments have an item for each entry of the components' means."""
        variances = (seen * variances + _TIGHT_PRIOR) / (seen + _TIGHT_PRIOR)
        tight, arrays = variances < TIGHT_VARIANCE, self._arrays
        # A `Model`'s narrow form already serves one such draw.
        rows = np.flatnonzero(self._like_means(tight * 1.0).sum(axis=1) > (0 if self._lanes() else 1))
        if not len(rows):
            return self
        spreads = np.where(tight, _TIGHT_MARGIN * np.sqrt(variances), arrays["spreads"])
        twins, shares = self._like_means(np.where(tight, means, self._means.data))[rows], arrays["shares"].copy()
        shares[rows] *= 1 - _TIGHT_SHARE
        family = self._holding(
            sparse.vstack([self._means, twins], format="csr"),
            np.append(arrays["spreads"], self._like_means(spreads)[rows].data),
            np.append(shares, _TIGHT_SHARE * arrays["shares"][rows]),
            np.append(arrays["sds"], arrays["sds"][rows]),
        )
        return family._copy(_arrays=family._arrays | {"twins": rows * 1.0})

    def _loose(self) -> Self:
        """Without its twins."""
        arrays, count = self._arrays, self.count
        shares = np.bincount(np.append(np.arange(count), arrays["twins"]).astype(int), arrays["shares"])
        return self._holding(
            means := self._means[:count], arrays["spreads"][: means.nnz], shares, arrays["sds"][:count]
        )

    def _restore(self, learnt: dict[str, Array]) -> Self:
        parts = learnt["means"], learnt["columns"].astype(np.int32), learnt["starts"].astype(np.int32)
        means = sparse.csr_array(parts, shape=(len(learnt["shares"]), int(learnt["dimension"])))
        means.check_format()
        return NormalSpaceFamily._restore(self._copy(_means=means), {"twins": np.zeros(0)} | learnt)

    def _dimension(self) -> int:
        return int(self._arrays["dimension"])

    def _lanes(self) -> int:
        return int(self._arrays["lanes"])

    def _noise_width(self) -> int:
        return self._dimension() + 1

    @property
    def count(self) -> int:
        return len(self._arrays["shares"]) - len(self._arrays["twins"])

    @property
    def from_leads(self) -> bool:
        return "from_leads" in self._arrays

    def _shown(self) -> dict[str, Any]:
        return {"components": self.count}

    def _described(self) -> str:
        return f"a mixture of {counted(self.count, 'component')}, each of which shifts the draws behind one cause"

    def _like_means(self, entries: Array) -> Any:
        return sparse.csr_array((entries, self._means.indices, self._means.indptr), shape=self._means.shape)

    def _narrow_shares(self) -> Array:
        spread = self._like_means(np.abs(np.log(self._arrays["spreads"]))).sum(axis=1)
        return _NARROW_SHARE * np.exp(-np.minimum(spread, 10.0))

    def _component_shares(self) -> Array:
        narrow = self._narrow_shares()
        forms = np.ones((1, len(narrow))) if self._lanes() else np.array([narrow, 1 - narrow])
        return np.append(forms * self._arrays["shares"] * (1 - _OWN_SHARE), _OWN_SHARE)

    def _moves(self, components: Array, rng: np.random.Generator) -> Moves:
        means = ragged(self._means.data, self._means.indices, np.append(self._means.indptr[1:], self._means.nnz))
        return Moves.about(means, self._arrays["spreads"], components)

    def _lengths(self) -> Array:
        return np.maximum(np.sqrt(self._like_means(self._means.data**2).sum(axis=1)), _NO_SHIFT)

    def _narrow_sds(self) -> Array:
        """A component that shifts nothing has no direction in which to be narrow."""
        return np.where(self._lengths() > _NO_SHIFT, self._arrays["sds"], 1.0)

    def _place(self, components: Array, noise: Array) -> Array:
        form, which = np.divmod(components, self._means.shape[0])
        normal, lengths, starts = noise[:, 1:].copy(), self._lengths()[which], self._means.indptr
        sizes = (starts[which + 1] - starts[which]) * (form < 2)
        rows = np.repeat(np.arange(len(which)), sizes)
        entries = np.arange(len(rows)) + np.repeat(starts[which] - (np.cumsum(sizes) - sizes), sizes)
        means, places = self._means.data[entries], rows * normal.shape[1] + self._means.indices[entries]
        units, own = means / lengths[rows], normal.ravel()[places]
        # The first column is the most evenly spread, so it goes to the direction that matters.
        wanted = np.where(form == 0, self._narrow_sds()[which], 1.0) * noise[:, 0]
        own += units * (wanted - np.bincount(rows, units * own, len(which)))[rows]
        normal.ravel()[places] = means + own * np.where(form[rows] == 0, 1.0, self._arrays["spreads"][entries])
        return normal

    def _component_logs(self, normal: Array, made: Array | None) -> Array:
        """The log ratio of each component to the model, a row for each."""
        means, spreads, normal = self._means.data, self._arrays["spreads"], np.ascontiguousarray(normal.T)
        constants, spread = self._like_means(means**2 / spreads**2 / 2 + np.log(spreads)), (spreads != 1).any()
        linear = self._like_means(means / spreads**2) @ normal
        logs = linear - (constants.sum(axis=1)[:, None] if made is None else constants @ np.ascontiguousarray(made.T))
        if spread:
            logs += self._like_means((1 - spreads**-2) / 2) @ normal**2
        if self._lanes():
            return logs
        lengths, sds, share = self._lengths()[:, None], self._narrow_sds()[:, None], self._narrow_shares()[:, None]
        along = (self._means @ normal if spread else linear) / lengths
        narrow = (along**2 - ((along - lengths) / sds) ** 2) / 2 + np.log(share / sds)
        logs += np.log1p(-share)
        return np.maximum(logs, narrow) + np.log1p(np.exp(np.maximum(-np.abs(logs - narrow), _LOG_NOTHING)))

    def _joint_log_ratio(self, normal: Tapes) -> Array:
        size, found = max(_BLOCK // max(self._means.shape), 1), []
        for first in range(0, normal.shape[0], size):
            logs = self._component_logs(*filled(normal[first : first + size], self._dimension()))
            logs += np.log(self._arrays["shares"])[:, None]
            top = logs.max(axis=0)
            found.append(top + np.log(np.exp(np.maximum(logs - top, _LOG_NOTHING)).sum(axis=0)))
        return np.logaddexp(np.concatenate(found) + math.log(1 - _OWN_SHARE), math.log(_OWN_SHARE))

    def single(self, mean: Array) -> Self:
        return self._holding(mean, None, np.ones(1), np.full(1, 0.5))

    def only(self, rows: Array) -> Self:
        """With those of its components. It must have no twins."""
        arrays, spreads = self._arrays, self._like_means(self._arrays["spreads"])[rows].data
        return self._holding(
            self._means[rows], spreads, arrays["shares"][rows] / arrays["shares"][rows].sum(), arrays["sds"][rows]
        )

    def listing(self, centres: Array, spreads: Array, others: Sequence[Self] = ()) -> Self:
        """With a component at each of those, whose sizes are unknown; and those of `others`, which have no twins."""
        parts = [self._holding(centres, spreads, np.ones(len(centres)), np.ones(len(centres))), *others]
        means = sparse.vstack([each._means for each in parts], format="csr")
        shares = np.concatenate([np.full(each.count, 1 / each.count / len(parts)) for each in parts])
        spreads = np.concatenate([each._arrays["spreads"] for each in parts])
        family = self._holding(means, spreads, shares, np.ones(len(shares)))
        return family._copy(_arrays=family._arrays | {"from_leads": np.ones(())})

    def trial(self, walker: Walker, components: Array) -> Chains:
        """A run of each of those."""
        means, spreads = self._means[components].toarray(), self._like_means(self._arrays["spreads"] - 1)[components]
        return walker.on(means + (1 + spreads.toarray()) * walker.rng.standard_normal(means.shape))

    def seeded(self, leads: Array, shuffled: Array, most_square: float, inputs: Array) -> Self:
        """With a component for each cluster of leads.

        A centre whose squared length is above `most_square` has not finished sinking, and is drawn in. `inputs` has
        the input behind each column.
        """
        noise = lead_noise(leads)
        # Shuffled leads are worth listing one by one only where few draws make the cause.
        sharp = np.count_nonzero(shuffled, axis=1) <= SHARP_DRAWS
        arrangements = list({pattern_of(lead): lead for lead in shuffled[sharp]}.values())
        points = np.vstack([leads, *arrangements, shuffled[~sharp]])[:_MOST_POINTS]
        listed = min(len(leads) + len(arrangements), _MOST_POINTS)
        groups = [np.arange(len(leads)), *clusters(points, noise, _RELATED), *clusters(points[:listed], noise, _ALIKE)]
        # Leads that need many draws are mostly noise, and each would be a cluster of its own, dear to weigh.
        sizes = np.count_nonzero(points, axis=1)
        groups[1:] = [
            rows
            for rows in groups[1:]
            if np.median(sizes[rows]) <= DENSE_DRAWS or len(rows) >= _DENSE_SHARE * len(points)
        ]
        counts = np.array([max(len(rows) / (len(points) / len(leads)), 1.0) for rows in groups])
        variances = np.array([np.maximum(points[rows].var(axis=0) - noise, 0.0) for rows in groups])
        means = np.array(
            [
                cleaned(points[rows].mean(axis=0), (noise + more / 4) / count)
                for rows, more, count in zip(groups, variances, counts, strict=True)
            ]
        )
        # Leads of one input need not be alike, yet the event may lie all the way between them.
        chief = inputs[np.abs(points).argmax(axis=1)]
        for each in np.unique(chief):
            own = points[chief == each] * (inputs == each)
            if 1 < np.count_nonzero(own.any(axis=0)) <= DENSE_DRAWS:
                means, variances = np.vstack([means, own.mean(axis=0)]), np.vstack([variances, own.var(axis=0)])
                counts = np.append(counts, 1.0)
        spreads, squares = (
            np.sqrt(np.where((means != 0) & (1 + variances > LEAST_SPREAD), 1 + variances, 1.0)),
            (means**2).sum(axis=1),
        )
        means *= np.sqrt(most_square / np.maximum(squares, most_square))[:, None]
        useful = np.flatnonzero(squares > 1)[:_MOST_COMPONENTS] if (squares > 1).any() else np.zeros(1, dtype=int)
        kept, masses = _merged(means[useful], np.sqrt(np.append(1.0, counts[1:])[useful]))
        kept = useful[kept]
        return self._holding(means[kept], spreads[kept], masses / masses.sum(), np.ones(len(kept)))

    def _refit(self, record: Record, log_terms: Array, *, final: bool) -> Self:
        return self._loose()._improved(record, log_terms, final=final)

    def _improved(self, record: Record, log_terms: Array, *, final: bool) -> Self:
        """A step of expectation–maximisation. Each mean is a weighted mean, cleaned of what is only noise."""
        normal, made, weights = fitting_sample(record, log_terms, self._dimension(), max(self._dimension(), self.count))
        logs = self._component_logs(normal, made) + np.log(self._arrays["shares"])[:, None]
        chances = np.exp(np.maximum(logs - log_sum(logs), _LOG_NOTHING))
        masses = chances @ weights
        # A component that is far from its place has a few samples with all the weight, and would follow their noise.
        shares, evened = chances * weights / masses[:, None], chances * np.sqrt(weights)
        few = 1 / np.square(shares).sum(axis=1) < _FEWEST_FOR_A_MEAN
        shares[few] = (evened / evened.sum(axis=1, keepdims=True))[few]
        support = np.minimum(1 / np.square(shares).sum(axis=1), chances.sum(axis=1))[:, None] / record.redundancy
        seen = support * (np.ones((1, normal.shape[1])) if made is None else shares @ made)
        old, old_variances = self._means.toarray(), 1 + self._like_means(self._arrays["spreads"] ** 2 - 1).toarray()
        sums, square_sums = support * (shares @ normal), support * (shares @ normal**2)
        means = (sums + _PRIOR_SAMPLES * old) / (seen + _PRIOR_SAMPLES)
        squares = (square_sums + _PRIOR_SAMPLES * (old**2 + old_variances)) / (seen + _PRIOR_SAMPLES)
        variances = np.maximum(squares - means**2, 1.0)
        noise = variances * seen / (seen + _PRIOR_SAMPLES) ** 2
        raw = means
        # It takes less evidence to keep an entry than to add one.
        means = np.where(
            (old != 0) & (means**2 > 3 * noise), means, [cleaned(*each) for each in zip(means, noise, strict=True)]
        )
        # Many small entries cannot each stand out from the noise. They are scaled together, and the rest is cleaned.
        dense = np.flatnonzero(np.count_nonzero(old, axis=1) > DENSE_DRAWS)
        for row in dense:
            scaled = old[row] * (raw[row] @ old[row]) / (old[row] @ old[row])
            means[row] = scaled + cleaned(raw[row] - scaled, noise[row])
        wide = variances > np.where(means != 0, LEAST_SPREAD, LEAST_SPREAD + 6 / np.sqrt(seen + 1))
        wide &= variances > 1 + np.sqrt(2 * np.count_nonzero(means, axis=1)[:, None] ** 0.5 / (seen + 1))
        pooled = np.ones(means.shape)
        pooled[dense] = _variances_by_mean(means[dense], (squares - raw**2)[dense], (seen * pooled)[dense])
        lengths = np.maximum(np.linalg.norm(means, axis=1), _NO_SHIFT)[:, None]
        scatter = (shares * (means @ normal.T / lengths - lengths) ** 2).sum(axis=1)
        sds = np.clip(1.3 * np.sqrt((support[:, 0] * scatter + 1) / (support[:, 0] + 1)), 0.05, 1.0)
        # A component goes if it is negligible, or if a heavier one explains its samples as well as it does.
        overlaps = shares @ chances.T
        rival = np.argmax(overlaps - np.diag(np.diag(overlaps)), axis=1)
        spare = ((np.diag(overlaps) < _REDUNDANT) & (masses[rival] > masses) & (support[:, 0] > 1)) | (
            (masses < _NEGLIGIBLE) & final & (~few | (chances.sum(axis=1) < 0.5))
        )
        useful = np.flatnonzero(~spare)
        kept, masses = _merged(means[useful], (masses + np.bincount(rival, masses * spare, len(masses)))[useful])
        kept = useful[kept]
        even = (
            float(np.clip(_SAMPLES_FOR_A_SHARE * len(kept) / support.sum(), _EVEN_SHARE, _EARLY_EVEN_SHARE))
            if final
            else _EARLY_EVEN_SHARE
        )
        shares = (1 - even) * masses / masses.sum() + even / len(masses)
        family = self._holding(means[kept], np.sqrt(np.where(wide, variances, pooled))[kept], shares, sds[kept])
        entries = np.repeat(kept, np.diff(family._means.indptr)), family._means.indices
        return family._tightened(*moments(sums[entries], square_sums[entries], seen[entries]))


def _variances_by_mean(means: Array, variances: Array, seen: Array) -> Array:
    """A skewed input spreads as it is raised. No draw shows that alone, so each row gets one slope, if it is clear."""
    sums, weights = (seen * means * (variances - 1)).sum(axis=1), (seen * means**2).sum(axis=1)
    slopes = (sums + _SHARED_SLOPE * sums.sum() / (weights.sum() + 1)) / (weights + _SHARED_SLOPE)
    slopes *= slopes**2 * np.square(means).sum(axis=1) > _WORTH_SPREADING
    return np.maximum(1 + slopes[:, None] * means, _LEAST_POOLED)


def moments(sums: Array, square_sums: Array, seen: Array) -> tuple[Array, Array, Array]:
    """Means and variances, with the number of samples behind them."""
    seen = np.maximum(seen, 1e-9)
    return sums / seen, np.maximum(square_sums / seen - (sums / seen) ** 2, 0.0), seen


def fitting_sample(record: Record, log_terms: Array, columns: int, cost: int) -> tuple[Array, Array | None, Array]:
    """Tapes as arrays with their weights, thinned to what memory allows at `cost` numbers each."""
    weights = normalised(log_terms)
    # Half of the picks ignore the weights, so that small causes keep their samples.
    rows, chances = picked_evenly(weights + 1 / len(weights), min(len(weights) * 4, max(MOST_FITTED // cost, 50)))
    weights = weights[rows] / chances + 1e-300
    return *filled(record.normal[rows], columns), weights / weights.sum()  # type: ignore[index]


def _merged(means: Array, masses: Array) -> tuple[Array, Array]:
    """Which components remain when each takes over the lighter ones that are close to it, and their masses."""
    squares = np.square(means).sum(axis=1)
    close = squares[:, None] + squares - 2 * means @ means.T < _SAME_COMPONENT
    owners = np.full(len(means), -1)
    for index in np.argsort(-masses, kind="stable"):
        if owners[index] < 0:
            owners[close[index] & (owners < 0)] = index
    kept, owners = np.unique(owners, return_inverse=True)
    return kept, np.bincount(owners, masses)
