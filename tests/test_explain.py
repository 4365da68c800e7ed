import io
import json
import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import mm1, mm1_tail, total

import adaptis as ais
from benchmarks.field import models as field
from studies import kinetics, reliability

NORMAL = stats.norm()


def covers(measured, exact):
    """Within four standard errors, which must be small enough to mean something."""
    return abs(measured.value - exact) < 4 * measured.stderr < 0.5 * abs(exact)


@pytest.fixture(scope="module")
def linear():
    inputs = {"strength": stats.norm(50, 4), "load": stats.norm(25, 3), "unused": stats.gumbel_r()}
    question = ais.Model(lambda strength, load, unused: strength - load, inputs).below(0)
    return question, ais.explain(question, rng=1)


def test_a_linear_normal_margin(linear):
    question, found = linear
    assert found.reliability_index == pytest.approx(5, abs=0.01)
    assert found.importance == pytest.approx({"strength": 0.64, "load": 0.36, "unused": 0}, abs=0.01)
    assert [found.design_point[name] for name in ("strength", "load")] == pytest.approx([34, 34], rel=1e-3)
    assert [(cause.share, cause.description) for cause in found.causes] == [
        (pytest.approx(1), "strength low, load high")
    ]
    hazard = NORMAL.pdf(5) / NORMAL.sf(5)
    assert covers(found.sensitivity["load.loc"], hazard / 5)
    assert covers(found.sensitivity["strength.scale"], hazard * 5 * 4 / 25)
    failures = pd.DataFrame(found.failures)
    assert (failures["strength"] < failures["load"]).all()
    assert found.evaluations <= 2 * ais.estimate(question, rng=1).evaluations


def test_an_input_that_harms_both_ways_matters_and_makes_two_causes():
    found = ais.explain(ais.Model(lambda x, y: np.abs(x - 0.1) + 0 * y, {"x": NORMAL, "y": NORMAL}).above(4.5), rng=1)
    assert found.importance["x"] > 0.99
    assert [cause.description for cause in found.causes] == ["x low", "x high"]
    assert found.causes[0].share == pytest.approx(NORMAL.sf(4.4) / (NORMAL.sf(4.4) + NORMAL.sf(4.6)), abs=0.03)
    assert found.design_point["x"] == pytest.approx(-4.4, rel=1e-3)


def test_a_union_gives_each_parts_probability():
    model = ais.Model(lambda a, b: {"stress": 1e8 * a, "sag": b / 1e3}, {"a": NORMAL, "b": stats.expon()})
    found = ais.explain(model["stress"].above(5e8) | model["sag"].above(0.014), rng=1)
    assert covers(found.parts["stress > 500000000"], NORMAL.sf(5))
    assert covers(found.parts["sag > 0.014"], math.exp(-14))
    assert "moves the support" in found.omitted["b.loc"]


@pytest.mark.parametrize("df", [None, 6])
def test_a_sensitivity_under_a_copula(df):
    def law(**options):
        return stats.t(df, **options) if df else stats.norm(**options)

    def exact(scale):
        return law(scale=math.sqrt(1 + scale**2 + scale)).logsf(9)

    model = ais.Model(
        lambda a, b: a + b, {"a": law(scale=1.2), "b": law()}, copula=ais.Copula({("a", "b"): 0.5}, df=df)
    )
    assert covers(ais.explain(model.above(9), rng=1).sensitivity["a.scale"], (exact(1.201) - exact(1.199)) / 0.002)


def test_causes_that_share_an_input_stay_apart():
    model = ais.Model(lambda load, a, b: 1.2 * load + np.maximum(a, b), dict.fromkeys(("load", "a", "b"), NORMAL))
    found = ais.explain(model.above(10), rng=1)
    assert sorted(cause.description for cause in found.causes) == ["load high, a high", "load high, b high"]
    assert found.causes[0].share == pytest.approx(0.5, abs=0.03)


def test_a_sum_of_skewed_inputs_is_one_cause():
    found = ais.explain(total(stats.gamma(2), 5).above(35), rng=1)
    exact = (stats.gamma(10.005).logsf(35) - stats.gamma(9.995).logsf(35)) / 0.002
    assert covers(found.sensitivity["x.a"], exact)
    assert found.causes[0].share > 0.95


@pytest.mark.parametrize(
    ("problem", "normals"),
    [("RP22", [2.5 / 2**0.5] * 2), ("RP107", [5 / 10**0.5] * 10), ("RP35", None)],
)
def test_design_points(problem, normals):
    point = np.hstack(list(ais.explain(reliability.study(problem).question, rng=1).design_point.values()))
    assert np.linalg.norm(point) == pytest.approx(np.linalg.norm(normals) if normals else 3, rel=0.005)
    assert normals is None or point == pytest.approx(normals, rel=0.02)


def test_a_queues_service_rate():
    found = ais.explain(mm1(1, 2).above(15), rng=1)
    exact = (math.log(mm1_tail(15, 1, 1 / 0.5001)) - math.log(mm1_tail(15, 1, 1 / 0.4999))) / 0.0002
    assert covers(found.sensitivity["service.scale"], exact)
    assert found.design_point is None
    paths = pd.DataFrame(found.failures)
    assert (paths.groupby("path")["score"].max() > 15).all()


def test_a_simulations_causes():
    found = ais.explain(field.late_project_simulated().question, rel_error=0.02, rng=1)
    chances = np.array([stats.gamma(8, scale=mean).sf(36) for mean in (1, 0.97, 0.94)])
    assert [cause.description.split()[0] for cause in found.causes] == ["task[0]", "task[1]", "task[2]"]
    assert [cause.share for cause in found.causes] == pytest.approx(chances / chances.sum(), abs=0.04)


def test_it_prints_exports_and_draws(linear):
    race, never = ais.explain(kinetics.study().question, rng=1), ais.explain(linear[0], {}, n=100, rng=1)
    assert race.sensitivity["reaction[birth].rate"].value > 0 > race.sensitivity["reaction[death].rate"].value
    assert never.causes == []
    found = linear[1]
    for each in found, race, never:
        assert json.loads(each.to_json()) == each.to_dict()
        assert "reliability index" in str(each)
    assert found.to_csv().startswith("strength,load,unused\n")
    for draw in found.plot, found.plot_causes, lambda ax: found.plot_input("load", ax), race.plot_paths:
        ax = Figure().subplots()
        assert draw(ax) is ax
        assert ax.has_data()
        ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize("seed", range(3))
def test_splitting_explains_from_fresh_populations(seed):
    question = ais.Model(lambda x, y: np.maximum(x, y - 0.2), {"x": NORMAL, "y": NORMAL}).above(5)
    found = ais.explain(question, ais.Splitting(), rel_error=0.1, rng=seed)
    measured = found.sensitivity["x.loc"]
    assert covers(measured, NORMAL.pdf(5) / (NORMAL.sf(5) + NORMAL.sf(5.2))) and measured.stderr < 0.1
    assert found.evaluations <= 2 * found.estimate.evaluations
