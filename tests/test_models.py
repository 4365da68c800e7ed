import pytest
from scipy import stats
from support import assert_near, exponential, mm1_tail

import adaptis as ais
from adaptis import models
from studies import erlang, overflow, simpy_queue, transient


def test_the_exact_values_agree_with_published_ones():
    assert overflow.exact(101, 60, 0.7) == pytest.approx(6.80963053e-13, rel=1e-8)
    assert transient.exact(100, 1.5, 2) == pytest.approx(1.478551, rel=1e-6)
    assert erlang.exact_variance(10, 1) / erlang.exact_variance(10, 1.4193) == pytest.approx(3.694, rel=2e-4)


@pytest.mark.parametrize("build", [models.single_server, models.walk_maximum])
@pytest.mark.parametrize(
    ("gaps", "service", "level", "exact"),
    [
        (exponential(0.9), exponential(2.7), 12.1818, mm1_tail(12.1818, 0.9, 2.7)),
        (exponential(0.8), 1, 40, 2.839350e-8),
        (stats.gamma(2, scale=1 / 1.4), stats.expon(), 40, 1.286348e-7),
    ],
)
def test_steady_state_tails(build, gaps, service, level, exact):
    found = ais.estimate(build(gaps, service).above(level), rng=1)
    assert_near(found, exact)
    assert found.rel_error <= 0.01


@pytest.mark.parametrize("build", [models.single_server, models.walk_maximum])
def test_the_mean_wait_and_its_lower_tail(build):
    service = stats.weibull_min(1.5)
    queue, load = build(exponential(0.6), service), 0.6 * service.mean()
    assert_near(ais.estimate(queue.mean(), rel_error=0.02, rng=1), 0.6 * service.moment(2) / (2 * (1 - load)))
    assert_near(ais.estimate(queue.below(1e-9), rel_error=0.02, rng=1), 1 - load)


@pytest.mark.parametrize("study", [transient.study(10), erlang.study(0), simpy_queue.study(8)], ids=str)
def test_transient_models(study):
    assert_near(ais.estimate(study.question, rel_error=0.03, rng=1), study.exact)


def test_a_low_peak_is_not_cut_short():
    queue = overflow.study(11).question.model
    assert_near(ais.estimate(queue.below(3), rng=1), 1 - overflow.exact(11, 2, 0.7))


def test_a_walk_with_a_heavy_tail_points_to_the_model_that_serves():
    with pytest.raises(ais.AdaptisError, match="single_server"):
        models.walk_maximum(exponential(0.5), stats.lomax(2.5))
