import fractions
import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats
from support import BOTH_RATES, assert_near, exponential, mm1, tilt, walk

import adaptis as ais
from adaptis._kernel import compiler, memory, uniforms
from adaptis._tuning import pilots
from adaptis.families import Exponential, Tilted


def test_the_generators_are_numpys_and_their_transforms_are_exact_to_rounding():
    state, out = uniforms.seeded_state(np.random.default_rng(1)), np.empty(uniforms.BLOCK)
    reference = [np.random.SFC64() for _ in out]
    for lane, generator in enumerate(reference):
        generator.state = {**generator.state, "state": {"state": np.append(state[lane : -1 : len(out)], state[-1])}}
    expected = np.array([((generator.random_raw(300) >> 12) + 0.5) / 2**52 for generator in reference]).T
    for block in expected[:100]:
        uniforms.fill.compiled(memory.address_of(state), memory.address_of(out), uniforms.UNIFORM)
        assert (out == block).all()
    for radii, turns in expected[100:200].reshape(100, 2, -1):
        uniforms.fill.compiled(memory.address_of(state), memory.address_of(out), uniforms.NORMAL)
        points = np.sqrt(-2 * np.log(radii)) * np.exp(2j * np.pi * (turns - 0.5))
        np.testing.assert_allclose(out, np.append(points.real, points.imag), atol=1e-14)
    for block in expected[200:]:
        uniforms.fill.compiled(memory.address_of(state), memory.address_of(out), 1)
        np.testing.assert_allclose(out, -np.log(block), rtol=2e-15)


def longer(path, first):
    return path.draw("time", index=first, state=(first, 0.5), until=2.0)


def everything(path, costs, rounds):
    spent = 0.0
    for _ in range(rounds):
        kind = path.draw("kind", state=spent)
        spent += min(longer(path, kind), 3.0) * costs[kind] + path.draw("fee")
        if path.reached(spent):
            break
    return spent


def test_plain_python_gives_the_same_bits_as_compiled_code():
    inputs = {"kind": stats.bernoulli(0.3), "time": [exponential(2), stats.weibull_min(1.5)], "fee": 0.1}
    questions = [ais.PathModel(everything, inputs, args=([1, 2], 4), compile=flag).above(12) for flag in (True, False)]
    tuned = ais.tune(questions[0], max_evaluations=20_000, rng=1)
    compiled, plain = (ais.estimate(question, tuned, n=2000, rng=1) for question in questions)
    assert compiled.value == plain.value > 0


def test_one_warning_names_the_line_that_stopped_the_compiler():
    def uses_a_class(path):
        value = path.draw("x")
        return fractions.Fraction(value)

    model = ais.PathModel(uses_a_class, {"x": stats.expon()})
    with pytest.warns(ais.AdaptisWarning) as caught:
        found = [ais.estimate(model.mean(), {}, n=2000, rng=seed) for seed in (1, 2)]
    assert [f"test_kernel.py, line {uses_a_class.__code__.co_firstlineno + 2}" in str(w.message) for w in caught] == [
        True
    ]
    assert_near(found[0], 1)
    with pytest.raises(ais.AdaptisError, match="cannot compile"):
        ais.estimate(ais.PathModel(uses_a_class, {"x": stats.expon()}, compile=True).mean())


def test_a_new_level_parameter_or_size_never_recompiles(monkeypatch):
    ais.estimate(mm1().above(3), tilt(0.4), n=100, rng=1)
    ais.estimate(walk(stats.expon(), 3).mean(), {}, n=100, rng=1)
    monkeypatch.setattr(compiler, "_compile", None)
    assert ais.estimate(mm1(0.5, 3).above(7), BOTH_RATES, n=3000, rng=1).reliable
    assert ais.estimate(walk(stats.gumbel_r(), 8).quantile(0.9), n=3000, rng=1).reliable


def test_a_time_average():
    def on_and_off(path):
        path.observe(1.0, path.draw("on"))
        path.observe(0.0, weight=path.draw("off"))

    model = ais.CycleModel(on_and_off, {"on": stats.gamma(2, scale=0.5), "off": stats.lognorm(0.5, scale=3)})
    exact = 1 / (1 + 3 * math.exp(0.125))
    for question, family in (model.mean(), {}), (model.above(0.5), {}), (model.above(0.5), {"on": Tilted(0.5)}):
        assert_near(ais.estimate(question, family, n=20_000, rng=1), exact)


@pytest.mark.parametrize("family", [{}, tilt(1, 1, 2)], ids=["same cycles", "separate cycles"])
def test_the_ratios_standard_error_is_its_real_spread(family):
    runs = [ais.estimate(mm1(1, 2).above(1), family, n=4000, rng=seed) for seed in range(200)]
    # The spread of 200 values has a relative standard error of 5%.
    assert np.std([run.value for run in runs]) == pytest.approx(np.mean([run.stderr for run in runs]), rel=0.2)


def test_each_class_of_a_list_has_its_own_parameters():
    def both(path):
        return path.draw("x", index=0) + 3 * path.draw("x", index=1)

    model = ais.PathModel(both, {"x": [exponential(1), exponential(3)]})
    found = ais.estimate(model.above(16), {"x": Exponential()}, n=20_000, rng=1)
    assert found.params["x[1].rate"] == pytest.approx(3 * found.params["x[0].rate"], rel=0.15)
    assert_near(found, stats.gamma(2).sf(16))


def test_a_path_may_stop_once_it_falls_below_a_level():
    @numba.njit
    def lowest_reserve(path):
        reserve = 10.0
        for _ in range(3):
            reserve -= path.draw("claim")
            if path.reached(reserve):
                break
        return reserve

    model = ais.PathModel(lowest_reserve, {"claim": stats.expon()}, compile=True)
    assert_near(ais.estimate(model.below(-8), rng=1), stats.gamma(3).sf(18))


@pytest.mark.parametrize("compile", [True, False])
def test_a_helper_that_the_user_compiled_may_take_the_path(compile):
    @numba.njit
    def two_claims(path):
        return path.draw("claim") + path.draw("claim")

    model = ais.PathModel(lambda path: two_claims(path) + two_claims(path), {"claim": stats.expon()}, compile=compile)
    found = ais.explain(model.above(20), rel_error=0.05, rng=1)
    assert_near(found.estimate, stats.gamma(4).sf(20))
    assert found.failures["value"].reshape(-1, 4).sum(axis=1).min() > 20


def test_pilots_keep_to_their_memory_cap(monkeypatch):
    lengths, run = [], pilots.Pilots.run

    def watched(*arguments, **options):
        tuned = run(*arguments, **options)
        lengths.append(tuned.pilot.hits.length)
        return tuned

    monkeypatch.setattr(pilots, "_SAMPLE_DRAWS", 50_000)
    monkeypatch.setattr(pilots.Pilots, "run", watched)
    found = ais.estimate(walk(stats.norm(), 200).above(40), n=5000, rng=1)
    assert_near(found, stats.norm.sf(40 / 200**0.5))
    assert 25_000 < max(lengths) <= 60_000


COMPARE_POLICIES = """
import sys
import adaptis as ais
for policy in sys.argv[1:]:
    link = ais.models.multiclass([0.3, 0.3], [1, 1], policy=policy, watch=0)
    print(ais.estimate(link.mean(), {}, n=5000, rng=1).value)
"""


def test_models_cached_by_separate_processes_stay_apart(tmp_path):
    def means(*policies):
        command, environment = [sys.executable, "-c", COMPARE_POLICIES], {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([*command, *policies], env=os.environ | environment, text=True).split()

    apart = means("fifo") + means("priority")
    assert means("fifo", "priority") == apart != apart[::-1]


ALLOCATING = """
import numpy as np
from numba.core.runtime import rtsys
from scipy import stats
import adaptis as ais

def with_another(path, rows):
    rows.append(np.full(3, path.draw("x")))
    return rows[len(rows) // 2 :]

def latest(path):
    rows = [np.zeros(3)]
    for _ in range(5):
        rows = with_another(path, rows)
    return rows[-1][0]

found = ais.estimate(ais.PathModel(latest, {"x": stats.expon()}, compile=True).mean(), {}, n=400_000, rng=1, n_jobs=2)
print(found.value, found.stderr, *rtsys.get_allocation_stats()[:2])
"""


def test_a_simulation_frees_all_that_it_allocates():
    output = subprocess.check_output([sys.executable, "-c", ALLOCATING], env=os.environ | {"NUMBA_NRT_STATS": "1"})
    value, stderr, allocated, freed = map(float, output.split())
    assert abs(value - 1) < 4 * stderr
    assert allocated == freed > 2_000_000


def test_only_what_threads_share_is_counted_atomically():
    def first_of(path, costs):
        return costs[0] * path.draw("x")

    def is_atomic(costs):
        model = ais.PathModel(first_of, {"x": stats.expon()}, args=(costs,), compile=True)
        assert_near(ais.estimate(model.mean(), {}, n=10_000, rng=1), 2.0)
        (code,) = model._runner.run.inspect_llvm().values()
        return "call void @NRT_decref" in code

    assert is_atomic(numba.typed.Dict([(0, 2.0)]))
    assert not is_atomic([2.0])
