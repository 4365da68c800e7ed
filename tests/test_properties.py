import functools
import json
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import identity

from adaptis._results.saved import decode, encode
from adaptis._sampling.batch import Batch, Observations
from adaptis._sampling.histogram import Histogram
from adaptis._sampling.tally import Tally
from adaptis.families import (
    Cut,
    Defensive,
    Dependent,
    Exponential,
    Gamma,
    HazardRate,
    Mixture,
    Pareto,
    ScaledRate,
    Tilted,
)

quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
size, share = st.floats(0.3, 4), st.floats(0.05, 0.95)
simple = st.one_of(
    st.builds(Exponential, size),
    st.builds(Gamma, st.floats(1, 4), size),
    st.builds(Pareto, st.floats(2, 9), size),
    st.builds(ScaledRate, size),
    st.builds(Tilted, st.floats(-2, 0.7)),
    st.builds(HazardRate, st.floats(-2, 0.7)),
)
families = st.recursive(
    simple | st.builds(Dependent, simple, size) | st.builds(Cut, size),
    lambda inner: (
        st.builds(Defensive, inner, share) | st.builds(Mixture, st.tuples(inner, inner), st.tuples(size, size))
    ),
    max_leaves=4,
)
LAW = identity(stats.expon())._slots[0].law


@quick
@given(families, st.floats(0, 3))
def test_samples_density_and_survival_of_nested_families_agree(family, state):
    states = np.full((4000, 1), state)
    samples = family._sample(LAW, np.random.default_rng(0), 4000, states)
    ranks = np.exp(family._log_survival(LAW, samples, states))
    assert abs(ranks.mean() - 0.5) < 4.5 * (12 * 4000) ** -0.5
    points, states = samples[:50], states[:50]
    drop = np.exp(family._log_survival(LAW, points * (1 - 1e-6), states)) - ranks[:50]
    np.testing.assert_allclose(
        drop / (1e-6 * points), np.exp(family._log_density(LAW, points, states)), rtol=1e-3, atol=1e-4
    )


@quick
@given(families)
def test_the_saved_form_loses_nothing(family):
    assert decode(json.loads(json.dumps(encode({("a", "b"): family, "c": [family, None]})))) == {
        ("a", "b"): family,
        "c": [family, None],
    }


@quick
@given(
    st.integers(0, 999), st.lists(st.integers(1, 40), min_size=2, max_size=6), st.floats(-900, 900), st.floats(0, 30)
)
def test_merged_chunks_equal_the_whole(seed, sizes, offset, spread):
    rng, parts = np.random.default_rng(seed), []
    for count in sizes:
        values, owner = (
            rng.normal(1, 1, count) * (rng.random(count) < 0.6),
            np.sort(rng.integers(count, size=2 * count)),
        )
        seen = Observations(owner, rng.normal(size=2 * count), rng.random(2 * count))
        parts.append(Batch(values, offset + rng.normal(0, spread / 10, count), values, count, rng.random(count), seen))
    whole = Batch.join(parts)
    merged, expected = functools.reduce(operator.add, map(Tally.of, parts)), Tally.of(whole)
    assert (merged.hits, merged.count) == (expected.hits, expected.count)
    assert merged.effective_size == pytest.approx(expected.effective_size)
    for name in "terms", "per_duration":
        ratio = getattr(merged, name).scaled(merged.exponent - expected.exponent)
        assert vars(ratio) == pytest.approx(vars(getattr(expected, name)), abs=1e-9)

    edges = np.linspace(-1, 1, 5)
    histogram = functools.reduce(operator.add, (Histogram.of(part, edges, offset) for part in parts))
    owner, scores, weights = whole.observations
    terms = np.array([np.bincount(owner, weights * (scores > edge), len(whole)) for edge in edges])
    terms *= np.exp(whole.log_weights - offset)
    np.testing.assert_allclose(histogram.tails, terms.mean(axis=1))
    np.testing.assert_allclose(np.cumsum(histogram.squares[::-1])[::-1], (terms**2).sum(axis=1))
