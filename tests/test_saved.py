import json
import os
import re
from pathlib import Path

import pytest
from scipy import stats
from support import (
    BOTH_RATES,
    Weibull,
    assert_near,
    bursts,
    bursts_tail,
    coin_walk,
    mm1,
    slotted_queue,
    total,
    unread,
    walk,
)

import adaptis as ais
from adaptis._results.saved import _subclasses
from adaptis.families import (
    ByState,
    Cut,
    Defensive,
    Dependent,
    Exponential,
    Family,
    Gamma,
    GaussianMixture,
    Mixture,
    ScaledRate,
    Tilted,
)
from benchmarks.field import branches, clocks, dynamics, further, pairs, portfolios, timers
from benchmarks.field import models as field
from studies import kinetics, repairable

SUM, WALK = total(stats.expon(), 3).above(14), walk(stats.expon(), 3).above(14)
UNION = pairs.either(field.bit_errors(), further.third_slowest())
unread((STREAK := further.streak().question).model)
CASES = {
    "rates": (mm1(1, 2).above(10), {("gap", "service"): Gamma(shape=1)}, None),
    "nested": (WALK, Mixture([Dependent(Exponential()), Defensive(Cut()), Tilted()]), stats.gamma(3).sf(14)),
    "own": (SUM, Weibull(), None),
    "table": (WALK, Defensive(ByState(Weibull(shape=1)), 0.1), None),
    "automatic table": (walk(stats.lomax(2.5), 10).above(1000), None, 3.202e-7),
    "categories": (walk(stats.binom(3, 0.2), 8).above(15), None, stats.binom(24, 0.2).sf(15)),
    "gaussians": (SUM, Defensive(GaussianMixture(2)), stats.gamma(3).sf(14)),
    "one large": (total(stats.lomax(2.5), 10).above(1000), None, 3.202e-7),
    "episode": (bursts(300).above(24), None, bursts_tail(300, 24)),
    "binned": (total(stats.bernoulli(0.01), 60).above(8), None, stats.binom(60, 0.01).sf(8)),
    "binned by state": (coin_walk().question, None, coin_walk().exact),
    "causes": (field.late_project_simulated().question, None, field.late_project_simulated().exact),
    "burst": (further.hottest_pixel().question, None, further.hottest_pixel().exact),
    "regimes": (further.noise_or_delay().question, None, further.noise_or_delay().exact),
    "regimes in a path": (STREAK, None, further.streak().exact),
    "windows": (branches.load_cases().question, None, branches.load_cases().exact),
    "by variables": (dynamics.double_well().question, None, dynamics.double_well().exact),
    "clocks": (clocks.server_breakdowns().question, None, clocks.server_breakdowns().exact),
    "turns": (slotted_queue().question, None, slotted_queue().exact),
    "surge": (timers.power_or_cooling().question, None, timers.power_or_cooling().exact),
    "marginals": (portfolios.loss_of_load().question, None, portfolios.loss_of_load().exact),
    "union": (UNION.question, None, UNION.exact),
    "splitting": (SUM, ais.Splitting(), stats.gamma(3).sf(14)),
    "race": (repairable.study().question, None, repairable.study().exact),
    "alphas": (kinetics.study().question, ScaledRate(), None),
    "plain": (total(stats.expon(), 3).above(1), None, None),
}
HARD = (
    "surge",
    "episode",
    "causes",
    "race",
    "regimes",
    "regimes in a path",
    "windows",
    "by variables",
    "clocks",
    "turns",
)


@pytest.mark.parametrize("case", CASES)
def test_a_tuning_survives_its_file(case, tmp_path):
    question, family, _ = CASES[case]
    runs = 300_000 if case in ("marginals", "union") else 100_000 if case in HARD else 20_000
    tuned = ais.tune(question, family, rng=1, max_evaluations=runs)
    tuned.save(tmp_path / "tuning.json")
    loaded = ais.load(tmp_path / "tuning.json")
    assert (loaded.proposal, loaded.to_dict()) == (tuned.proposal, tuned.to_dict())
    assert len({ais.estimate(question, each, n=2000, rng=2).value for each in (tuned, loaded)}) == 1
    assert len({str(ais.tune(question, start=each, rng=2, max_evaluations=3000)) for each in (tuned, loaded)}) == 1


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("saved").glob("*/*.json")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_files_of_every_format_version_still_work(path):
    question, _, exact = CASES[path.stem.replace("-", " ")]
    found = ais.estimate(question, ais.load(path), n=40_000, rng=1)
    assert_near(found, exact)
    assert found.params == pytest.approx(json.loads(path.read_text())["params"])


@pytest.fixture
def saved(tmp_path):
    ais.tune(mm1().above(5), BOTH_RATES, rng=1, max_evaluations=3000).save(tmp_path / "tuning.json")
    return tmp_path / "tuning.json"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text.replace('"version": 13', '"version": 99'), "newer version"),
        (lambda text: "[1, 2]", "not a saved tuning"),
        (lambda text: text.replace('"proposal"', '"other"'), "damaged"),
        (lambda text: text.replace('"Exponential"', '"system"'), "Define or import"),
    ],
)
def test_a_bad_file_says_what_is_wrong(saved, spoil, message):
    saved.write_text(spoil(saved.read_text()))
    with pytest.raises(ais.AdaptisError, match=message):
        ais.load(saved)


def test_a_file_whose_windows_are_out_of_order(tmp_path):
    text = (Path(__file__).with_name("saved") / "version-6" / "windows.json").read_text()
    (tmp_path / "tuning.json").write_text(re.sub(r"0\.451(\d{6,})", r"1.451\1", text, count=1))
    with pytest.raises(ais.AdaptisError, match="damaged"):
        ais.load(tmp_path / "tuning.json")


@pytest.mark.parametrize("name", ["shares", "ticks", "factors", "reached"])
def test_a_file_whose_surge_is_no_distribution(name, tmp_path):
    text = (Path(__file__).with_name("saved") / "version-9" / "surge.json").read_text()
    (tmp_path / "tuning.json").write_text(re.sub(rf'("{name}": \[+)[^,]+', r"\g<1>-0.5", text))
    with pytest.raises(ais.AdaptisError, match="damaged"):
        ais.load(tmp_path / "tuning.json")


def test_a_file_whose_shares_of_a_union_are_no_distribution(tmp_path):
    data = json.loads((Path(__file__).with_name("saved") / "version-13" / "union.json").read_text())
    data["proposal"]["arguments"]["shares"][0] /= 2
    (tmp_path / "tuning.json").write_text(json.dumps(data))
    with pytest.raises(ais.AdaptisError, match="damaged"):
        ais.load(tmp_path / "tuning.json")


def test_a_file_for_other_inputs(saved):
    for question in SUM, mm1(1.5).above(5):
        with pytest.raises(ais.AdaptisError, match="other inputs"):
            ais.estimate(question, ais.load(saved))


def test_a_file_saved_again_by_an_editor(saved):
    before = ais.load(saved)
    for encoding in "utf-8-sig", "utf-16":
        saved.with_name("edited.json").write_text(saved.read_text(), encoding=encoding, newline="\r\n")
        assert ais.load(saved.with_name("edited.json")).proposal == before.proposal


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    before = saved.read_text()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        ais.tune(SUM, Exponential(), rng=1, max_evaluations=3000).save(saved)
    assert (saved.read_text(), list(saved.parent.iterdir())) == (before, [saved])


def test_no_two_built_in_families_share_the_name_by_which_a_file_knows_them():
    kinds = {kind for kind in _subclasses(Family) if kind.__module__.startswith("adaptis.")}
    assert len({kind.__name__ for kind in kinds}) == len(kinds)
