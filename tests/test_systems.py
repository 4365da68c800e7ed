"""Unions and intersections whose parts are hard in unlike ways."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_near, identity

import adaptis as ais
from adaptis._estimation.final import FinalRun
from adaptis.families import Defensive
from benchmarks.field import further, held_out, idioms, pairs, portfolios, staged, styles
from benchmarks.field import models as field

NORMAL = stats.norm()
BY_PARTS = "each part of the union alone"
UNLIKE = pairs.either(field.bit_errors(), further.third_slowest())


def sides(x, y):
    return {"x": x, "y": y, "bounded": np.tanh(x)}


SIDES = ais.Model(sides, {"x": NORMAL, "y": stats.expon()})
EITHER = SIDES["x"].above(5) | SIDES["y"].above(14)
EXACT = NORMAL.sf(5) + math.exp(-14)


@pytest.mark.parametrize(
    ("first", "second"),
    [(held_out.chance_correlation, further.near_miss), (portfolios.large_book, further.stuck_valve)],
)
def test_a_union_keeps_the_part_that_is_harder_at_first(first, second):
    study = pairs.either(first(), second())
    found = ais.estimate(study.question, rel_error=0.1, rng=0)
    assert found.method.startswith(BY_PARTS)
    assert_near(found, study.exact)


def test_parts_that_overlap_are_counted_once():
    model = ais.Model(lambda x, y: {"a": x, "b": x + 0.1 * y, "c": -x}, {"x": NORMAL, "y": NORMAL})
    values = np.linspace(0, 5, 50_001)
    b_alone = np.trapezoid(NORMAL.pdf(values) * NORMAL.sf((5 - values) / 0.1), values)
    found = ais.estimate(model["a"].above(5) | model["b"].above(5) | model["c"].above(5.2), rng=1)
    assert found.method.startswith(BY_PARTS)
    assert_near(found, NORMAL.sf(5) + b_alone + NORMAL.sf(5.2))


def test_a_part_that_cannot_happen_is_named():
    found = ais.estimate(EITHER | SIDES["bounded"].above(2), rng=1)
    assert_near(found, EXACT)
    assert "No sample with bounded > 2 was found" in " ".join(found.notes)


def test_a_part_that_is_far_too_rare_to_matter_takes_few_runs():
    with_it, without = (ais.estimate(each, rng=1) for each in (EITHER | SIDES["x"].below(-12), EITHER))
    assert_near(with_it, EXACT)
    assert with_it.n < 2 * without.n


def test_a_failed_run_that_counts_as_the_event_counts_once():
    def outputs(x, y, z):
        return {"x": np.where(z > 4.8, np.nan, x), "y": y}

    model = ais.Model(outputs, {"x": NORMAL, "y": stats.expon(), "z": NORMAL}, invalid="event")
    assert_near(ais.estimate(model["x"].above(5) | model["y"].above(14), rng=1), EXACT + NORMAL.sf(4.8))


@pytest.mark.parametrize(("limit", "size"), [("n", 100_001), ("max_evaluations", 700_000)])
def test_the_parts_share_a_limit(limit, size):
    found = ais.estimate(EITHER, rng=1, **{limit: size})
    assert found.method.startswith(BY_PARTS)
    assert_near(found, EXACT)
    assert found.n == size if limit == "n" else 0.9 * size < found.evaluations <= size


def test_splitting_takes_each_part_alone():
    found = ais.estimate(EITHER, ais.Splitting(), rel_error=0.1, rng=1)
    assert found.method == f"{BY_PARTS}: splitting"
    assert_near(found, EXACT)


def test_the_mixture_of_the_parts_serves_later_runs():
    tuned = ais.tune(UNLIKE.question, rng=1, max_evaluations=300_000)
    assert tuned.history[-1]["rel_variance"] < 100
    first = ais.estimate(UNLIKE.question, start=tuned, adapt=True, n=20_000, rng=2)
    second = ais.estimate(UNLIKE.question, start=first, adapt=True, n=20_000, rng=3)
    assert_near(first, UNLIKE.exact)
    assert_near(second, UNLIKE.exact)
    assert second.params != first.params
    assert_near(ais.estimate(UNLIKE.question, Defensive(tuned.proposal, 0.1), n=20_000, rng=4), UNLIKE.exact)


@pytest.mark.filterwarnings("ignore::adaptis.AdaptisWarning")
def test_ctrl_c_between_the_parts_says_what_is_left_out(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    def only_once(*arguments, run=FinalRun.run):
        monkeypatch.setattr(FinalRun, "run", interrupted)
        return run(*arguments)

    monkeypatch.setattr(FinalRun, "run", only_once)
    found = ais.estimate(EITHER, rng=1)
    assert not found.reliable
    assert "The value leaves out y > 14." in found.warnings
    assert_near(found, NORMAL.sf(5))


def test_an_intersection_keeps_a_cause_that_is_hidden_in_one_part():
    study = pairs.both(styles.knock_in(), idioms.maintenance_window())
    found = ais.estimate(study.question, rel_error=0.1, rng=0)
    assert found.reliable
    assert_near(found, study.exact)


@pytest.mark.filterwarnings("ignore::adaptis.AdaptisWarning")
def test_an_intersection_is_flagged_if_it_cannot_serve_such_a_cause():
    study = pairs.both(staged.product_of_tests(), staged.three_gates())
    found = ais.estimate(study.question, max_evaluations=1_200_000, rng=0)
    assert not found.reliable or abs(found.value - study.exact) < 4 * found.stderr


@pytest.mark.parametrize("correlation", [-0.3, 0.0, 0.5])
def test_crossed_samples_do_not_overstate_an_intersection(correlation):
    own = math.sqrt(1 - correlation**2)
    model = ais.Model(lambda x: {"a": x[:, 0], "b": correlation * x[:, 0] + own * x[:, 1]}, {"x": ais.iid(NORMAL, 8)})
    exact = integrate.quad(lambda a: NORMAL.pdf(a) * NORMAL.sf((3 - correlation * a) / own), 3, 12, epsabs=0)[0]
    found = ais.estimate(model["a"].above(3) & model["b"].above(3), rng=1)
    assert found.reliable
    assert_near(found, exact)
    assert found.check.interval[0] < exact


def by_a_variable(x, y):
    margin = np.minimum(5 - x, 14 - y)
    return margin


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (lambda x, y: np.minimum(5 - x, 14 - y), True),
        (lambda x, y: np.min([5 - x, 14 - y], axis=0), True),
        (lambda x, y: np.minimum.reduce([5 - x, 14 - y]), True),
        (lambda x, y: np.column_stack([5 - x, 14 - y]).min(axis=1), True),
        (lambda x, y: np.minimum(np.minimum(5 - x, 14 - y), np.maximum(5.5 - x, 1 - y)), True),
        (lambda x, y: min(5 - x, 14 - y), False),
        (by_a_variable, True),
    ],
)
def test_the_least_of_some_margins_is_read_as_a_union(function, vectorized):
    found = ais.estimate(ais.Model(function, SIDES.inputs, vectorized=vectorized).below(0), rng=1)
    assert found.method.startswith(BY_PARTS)
    assert found.question == "P(output < 0)"
    assert_near(found, EXACT)


def with_a_local_cap(x, y):
    cap = 3.0
    return np.minimum(np.minimum(5 - x, 14 - y), cap)


def with_an_early_return(x, y):
    if not len(x):
        return x
    return np.minimum(5 - x, 14 - y)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: np.minimum(np.minimum(5 - x, 14 - y), 3.0),
        lambda x, y: np.column_stack([np.column_stack([5 - x, 6 - x]), 14 - y]).min(axis=1),
        with_a_local_cap,
        with_an_early_return,
    ],
)
def test_a_function_whose_terms_are_not_all_margins_is_taken_whole(function):
    found = ais.estimate(ais.Model(function, SIDES.inputs).below(0), rng=1)
    assert not found.method.startswith(BY_PARTS)
    assert_near(found, EXACT)


def test_pythons_own_max_still_passes_over_a_nan():
    model = ais.Model(lambda x, y: max(x - 5, y - 14 if x > 0 else math.nan), SIDES.inputs, vectorized=False)
    found = ais.estimate(model.above(0), rng=1)
    assert found.method.startswith(BY_PARTS)
    assert_near(found, NORMAL.sf(5) + math.exp(-14) / 2)


def test_a_term_keeps_its_hidden_cause():
    def stress(x, y, pick):
        return np.maximum(x, np.where(np.abs(pick - 0.37) < 2e-7, 99.0, y - 9))

    model = ais.Model(stress, SIDES.inputs | {"pick": stats.uniform()})
    assert_near(ais.estimate(model.above(5), rel_error=0.03, rng=1), EXACT + 4e-7)


def test_terms_are_explained_and_shared_among_workers_like_any_function():
    question = ais.Model(lambda x, y: np.maximum(x, y - 9), SIDES.inputs).above(5)
    why = ais.explain(question, rng=1, n_jobs=2)
    assert why.estimate.value == ais.explain(question, rng=1, n_jobs=1).estimate.value
    assert [each.share for each in why.causes] == pytest.approx(
        np.array([math.exp(-14), NORMAL.sf(5)]) / EXACT, abs=0.03
    )


@pytest.mark.usefixtures("without_rules")
def test_a_part_that_narrowing_puts_a_million_times_too_low_is_kept():
    study = pairs.either(idioms.checksum_escape(), ais.Study(identity(NORMAL).above(5), exact=NORMAL.sf(5)))
    assert_near(ais.estimate(study.question, max_evaluations=2_500_000, rng=2), study.exact)  # a seed in which it does


def test_an_explanation_weighs_the_parts_by_their_final_runs():
    why = ais.explain(UNLIKE.question, rel_error=0.02, rng=1)
    assert_near(why.parts["a > 3"], field.bit_errors().exact)
    assert_near(why.parts["b > 8"], further.third_slowest().exact)
