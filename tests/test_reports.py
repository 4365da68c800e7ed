"""compare, sweep, and what they print and draw."""

import csv
import io
import json

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import BOTH_RATES, Weibull, assert_near, identity, mm1, tilt, total, walk

import adaptis as ais
from adaptis.families import Exponential, Normal, Pareto, ScaledRate, Uniform
from benchmarks import sweeps
from studies import erlang, overflow

AWKWARD = ["<b>x</b>", "$a^$ and $", "one, two", "=1+1", "[/red]", "_hidden"]
QUESTION = total(stats.expon(), 2).above(8)


@pytest.fixture(scope="module")
def table():
    families = {label: Exponential(0.2 + 0.1 * k) for k, label in enumerate(AWKWARD)}
    return ais.compare(QUESTION, families | {"broken": Uniform(3), "automatic": None}, n=50_000, rng=1)


def test_compare_ranks_families_and_survives_one_that_fails(table):
    assert (next(iter(table)), list(table)[-1]) == ("automatic", "plain")
    for found in table.values():
        assert_near(found, stats.gamma(2).sf(8))
    assert "support" in table.errors["broken"]
    rows = json.loads(table.to_json())["rows"]
    assert [row["label"] for row in rows] == [*table, "broken"]
    assert rows[0]["reduction_per_time"] > 1


def test_labels_stay_text(table):
    assert all(label in str(table) for label in AWKWARD)
    assert "<b>x" not in table._repr_html_()
    labels = {row["label"] for row in csv.DictReader(io.StringIO(table.to_csv()))}
    assert {"one, two", "'=1+1"} < labels
    axes = Figure().subplots(2)
    table.plot(axes[0])
    for label in AWKWARD:
        table[label].plot(axes[1], label=label)
    axes[0].figure.savefig(io.BytesIO())
    assert len(axes[1].get_legend().texts) == len(AWKWARD)


@pytest.mark.parametrize("label", list(overflow.FAMILIES)[1:])
def test_each_family_reaches_its_published_reduction(label):
    published = dict(zip(list(overflow.FAMILIES)[1:], [12.31, 1.59, 4.68, 11.14, 25.75, 28.84, 25.08], strict=True))
    question = overflow.study(3, 1, 0.1).question
    tuning = ais.estimate(question, overflow.FAMILIES[label], n=300_000, rng=1).tuning
    runs = [ais.estimate(question, tuning, n=3_000_000, rng=seed) for seed in (2, 3, 4)]
    assert_near(runs[0], 1 / 121)
    # One large term can put a run's variance a quarter off.
    assert np.median([each.variance_reduction for each in runs]) > 0.9 * published[label]


def test_a_sweep_follows_the_exact_curve_for_a_tenth_of_the_runs():
    question, alphas = erlang.study(10).question, np.linspace(1, 2, 50)
    curve = ais.sweep(question, {"arrivals": ScaledRate()}, "arrivals.alpha", alphas, rng=1)
    exact = np.array([erlang.exact_variance(10, alpha) for alpha in alphas])
    assert (np.abs(curve.variance - exact) < np.minimum(4 * curve.stderr, 0.05 * exact)).all()
    assert curve.best == pytest.approx(1.4193, rel=0.03)
    assert curve.plain_variance == pytest.approx(exact[0], rel=0.05)
    # What one separate simulation a point would need for the same errors, from the scatter of small ones.
    separate = []
    for k in range(4, 50, 10):
        runs = [
            ais.estimate(question, {"arrivals": ScaledRate(alphas[k])}, n=10_000, rng=s).variance for s in range(30)
        ]
        separate.append(10_000 * np.var(runs) / curve.stderr[k] ** 2)
    assert curve.evaluations < 50 * np.mean(separate) / 10


def test_a_sweep_does_not_trust_an_infinite_variance():
    rates = np.array([0.2, 0.5, 1.2, 1.6, 2.2, 3.0])
    curve = ais.sweep(identity(stats.expon()).mean(), Exponential(), "x.rate", rates, rng=1)
    assert curve.trusted.tolist() == np.isfinite(curve.variance).tolist() == (rates < 2).tolist()
    assert (np.abs(curve.variance - (2 / (rates * (2 - rates) ** 3) - 1)) < 4 * curve.stderr)[:4].all()


def test_a_sweep_over_cycles_agrees_with_estimate():
    late = mm1(1, 2).above(10)
    curve = ais.sweep(late, tilt(1, 1, 2), "service.rate", [0.9, 1.0, 1.1], rng=1)
    variances = [ais.estimate(late, tilt(1, 1, 2), n=20_000, rng=seed).variance for seed in range(16)]
    assert abs(curve.variance[1] - np.mean(variances)) < 4 * np.hypot(curve.stderr[1], stats.sem(variances))


def test_a_sweep_names_a_bad_parameter_or_value():
    with pytest.raises(ais.AdaptisError, match=r"'gap\.rate', 'service\.rate'"):
        ais.sweep(mm1().above(5), BOTH_RATES, "rate", [1])
    with pytest.raises(ais.AdaptisError, match="rate must be"):
        ais.sweep(mm1().above(5), BOTH_RATES, "gap.rate", [1, -1])


def test_every_result_prints_exports_and_draws(table):
    style, own = dict(matplotlib.rcParams), ais.tune(QUESTION, Weibull(), rng=1)
    counts, normal = walk(stats.poisson(2), 3).above(15), identity(stats.norm())
    stateful, found = ais.tune(counts, rng=1, max_evaluations=10_000), table["automatic"]
    surface = ais.sweep(normal.above(3), Normal(), ("x.mean", "x.sd"), ([2, 3, 3.2, 4], [0.8, 1, 1.5]), rng=1)
    assert surface.best == (3.2, 0.8)
    never = ais.estimate(normal.above(9), {}, n=100, rng=1)
    curve = ais.sweep(QUESTION, Weibull(), "x.scale", [3, 4, 5], rng=1)
    results = [found, never, own, never.tuning, table, surface, curve, ais.tail_curve(normal, tail=1e-3, rng=1)]
    for result in results:
        assert json.loads(result.to_json()) == result.to_dict()
        assert all(
            len(text) > 20 or result is never.tuning for text in (str(result), result._repr_html_(), result.to_csv())
        )
    drawings = [result.plot for result in results] + [
        found.plot_weights,
        never.plot_weights,
        own.plot_params,
        table.plot_running,
    ]
    drawings += [lambda ax, t=t: t.plot_density(QUESTION, ax=ax) for t in (own, found.tuning)]
    for draw in [*drawings, lambda ax: stateful.plot_density(counts, "x", ax, state=(4, 1))]:
        ax = Figure().subplots()
        assert draw(ax) is ax
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        ax.figure.savefig(io.BytesIO())
    assert dict(matplotlib.rcParams) == style


def test_progress_goes_to_standard_error_and_only_when_wanted(capsys):
    ais.estimate(QUESTION, rng=1)
    assert capsys.readouterr() == ("", "")
    ais.estimate(QUESTION, rng=1, progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "Estimating" in printed.err) == ("", True)


def test_a_parameter_at_the_edge_of_its_range_says_what_that_means():
    useless = ais.tune(total(stats.expon(), 20).above(45), Pareto(), rng=1)
    assert any("x.shape" in text and "Exponential() would do" in text for text in useless.notes)
    assert "Exponential() would do" in str(ais.estimate(total(stats.expon(), 20).above(45), Pareto(), n=20_000, rng=1))
    assert not ais.tune(total(stats.expon(), 20).above(45), Exponential(), rng=1).notes


def test_a_sweeps_band_covers_where_the_fourth_moment_is_infinite():
    rows = [sweeps.trial("one service outlasts a gap", seed) for seed in range(8)]
    trusted, covered = (sum(row[name] for row in rows) for name in ("trusted", "covered"))
    assert trusted > 0.9 * 8 * 8
    assert (
        covered / trusted > 0.95 - 3 * (0.95 * 0.05 / 16) ** 0.5
    )  # three standard errors; a curve's points go together
    assert max(row["runs"] for row in rows) < 1_000_000
