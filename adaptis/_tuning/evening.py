"""Whether walks can even out a final run's terms, and how long they must be.

A trial walks from samples of the event until their terms are no longer like those that they began with. Shorter walks
would thin out the large terms that are easily met, and with them the only sign of those that are not.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._exploring.population import Route
from .._exploring.running import walker_for
from .._exploring.symmetries import rotated, uniform_inputs
from .._exploring.walking import EVENT, UNWEIGHED, Chains, Stage, Walker
from .._exploring.walks import STATES, Walks, chains_on
from .._models.session import Session
from .._sampling.batch import Batch, Target
from .._sampling.diagnostics import log_lower_bound
from .._sampling.tally import Tally
from .._weights import Array, log_of, log_sum, normalised, unlog
from .contest import FEW_EFFECTIVE
from .pilots import Evening, Pilots, Tuned, keeping_for

_CHAINS, _SIZING_STEPS = 150, 20
_OFTEN_KEPT = 0.05  # of an input's rotations, for them to be worth a run
_FORGOTTEN = 0.3  # a correlation between log terms
_STILL_FALLING = 0.9  # of what that was two doublings before
_PATIENCE, _DOUBLINGS = 4, 7  # a trial may be given up from 128 steps, and ends at 1,024
_TRIALS_IN_A_WALK = 4
_WIDEST = 20.0  # in logs from the median, so that one term cannot decide a correlation
_WALKS_TO_JUDGE = 400  # fewer do not show the tail of their terms
_LEAST_IN_TIME = 0.5  # of those, where no other run is under way: a rough answer is better than a doubtful one
_USUAL_ERROR = 0.05  # that so many reach, if half of the event lies above the cap
_REL_VARIANCE = 8.0  # times the cap. It is mostly 1 to 5, but splitting's price, which it must beat, has a handicap
_USUAL_RUNS, _LEAST_COST = 300, 1e9  # in a walk; and nominal nanoseconds for them all, until a trial has shown more
_BEFORE_WALKS = 0.5  # of their cost, which a run without them may have
_TWICE_RUN = 2.5  # times a sample's cost: a simulation is run again for the draws of those that start a walk


def with_walks(pilots: Pilots, tuned: Tuned) -> Tuned:
    """If they mix, and are worth their cost. The trial's samples join the witnesses in any case."""
    session, budget, pilot, exploration = pilots.session, pilots.budget, tuned.pilot, tuned.exploration
    samples = [each for each in tuned.witnesses if len(each) and each.record and each.record.normal is not None]
    # A mean has no event to keep a walk near its large terms.
    if tuned.tried_walks or budget.counts_runs or not budget.rel_error or tuned.target.kind == "mean":
        return tuned
    if tuned.proposal.plain or not (samples and pilot and pilot.tally.hits and exploration and exploration.thorough):
        return tuned
    with session.other_seeds():
        walker = walker_in(pilots, tuned.target)
    fullest, likenesses = max(samples, key=_sure_mass), list[float]()
    found = tuned = replace(tuned, tried_walks=True)
    for walks, likeness, now in _trial(walker, tuned, fullest):
        masses = log_sum(fullest.log_terms) - math.log(len(now)) - log_of(now.values)
        evening = _affordable(pilots, tuned, walks)
        found = replace(tuned, witnesses=(*tuned.witnesses, replace(now, log_weights=masses)))
        if likeness < _FORGOTTEN:
            found = replace(found, evening=evening)
            break
        if not evening or (len(likenesses) >= _PATIENCE and likeness > _STILL_FALLING * likenesses[-2]):
            break
        likenesses.append(likeness)
    session.count(walker.runs, walker.failures)
    return found


def worth_without_walks(pilots: Pilots, tuned: Tuned) -> float:
    """What a final run may cost before walks are the better hope, if its terms are in doubt."""
    if tuned.evening:
        return _BEFORE_WALKS * _WALKS_TO_JUDGE * tuned.evening.cap * tuned.evening.cost
    run = pilots.session.model._cost(tuned.exploration.length if tuned.exploration else 0.0)
    return _BEFORE_WALKS * max(_WALKS_TO_JUDGE * _USUAL_RUNS * run, _LEAST_COST)


def has_room_for(session: Session, evening: Evening, share: float = 1.0) -> bool:
    """For the walks' runs; and in the time, for that share of them."""
    in_time = share * _WALKS_TO_JUDGE * evening.cap * evening.pace < session.seconds - session.elapsed
    return in_time and _WALKS_TO_JUDGE * (2 * evening.cap + evening.walks.runs) < session.left


def walker_in(pilots: Pilots, target: Target, deadline: float = math.inf) -> Walker:
    """For walks, each task of which is one worker's."""
    target = target.moved(floor=target.level if target.kind == "excess" else math.inf)
    return replace(walker_for(pilots.session, target, Route(), math.inf, deadline), workers=None)


def _sure_mass(samples: Batch) -> tuple[float, float]:
    """In logs, and then their whole mass. That alone would favour samples of which a few are weighed far too high."""
    return log_lower_bound(Tally.of(samples)) + math.log(len(samples)), float(log_sum(samples.log_terms))


def _trial(walker: Walker, tuned: Tuned, samples: Batch) -> Iterator[tuple[Walks, float, Batch]]:
    """At each doubling of its length: walks to suit that, how like its terms are to the first, and its samples.

    Half of the event lies above their cap.
    """
    assert samples.record is not None and samples.record.normal is not None
    rows = walker.rng.choice(len(samples), _CHAINS, p=normalised(samples.log_terms))
    chains = chains_on(walker, samples.record.normal[rows])
    if len(chains := chains.take(np.flatnonzero(chains.progress == np.inf))) < _CHAINS / 2:
        return
    proposal, stage = tuned.proposal.settled(), Stage(EVENT, steps=2)
    for _ in range(_SIZING_STEPS):
        step = walker.step(chains, stage, UNWEIGHED)
        chains, stage = step.chains, replace(stage, mix=stage.mix.resized(step.kinds, step.accepted))
    short = Walks(proposal, keeping_for([proposal]), stage, _worth_rotating(walker, chains))
    first, done = _about_median(short.weighed(walker, walker.target, chains))[0], 0
    for wanted in (2 << doublings for doublings in range(_DOUBLINGS + 1)):
        for _ in range(wanted - done):
            chains = short.onward(walker, chains)
        now, done = short.weighed(walker, walker.target, chains), wanted
        logs, median = _about_median(now)
        if not (math.isfinite(median) and first.std() * logs.std() > 0):
            return
        steps = max(_TRIALS_IN_A_WALK * wanted * stage.steps // (STATES - 1), stage.steps)
        yield replace(short, stage=replace(stage, steps=steps), log_cap=median), np.corrcoef(first, logs)[0, 1], now


def _worth_rotating(walker: Walker, chains: Chains) -> tuple[int, ...]:
    def kept(slot: int) -> float:
        return float(np.mean(chains_on(walker, rotated(walker, chains.tapes, [slot])).progress == np.inf))

    return tuple(slot for slot in uniform_inputs(walker.model) if kept(slot) > _OFTEN_KEPT)


def _about_median(batch: Batch) -> tuple[Array, float]:
    """Its log terms less their median, and that."""
    with np.errstate(invalid="ignore"):
        median = float(np.quantile(batch.log_terms, 0.5, method="lower"))
        return np.clip(np.nan_to_num(batch.log_terms - median), -_WIDEST, _WIDEST), median


def _affordable(pilots: Pilots, tuned: Tuned, walks: Walks) -> Evening | None:
    """With the cap that suits the error asked for; unless splitting is the cheaper, or a limit leaves no room."""
    session, pilot, exploration, error = pilots.session, tuned.pilot, tuned.exploration, pilots.budget.rel_error
    assert pilot and exploration and error
    model, log_size = session.model, pilot.tally.log_magnitude
    log_size = max(log_size, exploration.best.log_size) if pilot.tally.effective_size < FEW_EFFECTIVE else log_size
    sample, walk = _TWICE_RUN * model._cost(pilot.draws, walks.proposal), walks.runs * model._cost(exploration.length)
    cap = max(unlog(walks.log_cap - log_size), 1.0)
    if tuned.target.watch.floor == math.inf:  # a longer run has walks to spare, until samples cost as much as they do
        cap = max(cap, min(cap * (_USUAL_ERROR / error) ** 2, walk / sample))
    cost = sample + walk / cap
    # Each part at its own pace, as a pilot and exploring showed them.
    run = exploration.best.runs[-1]
    pace = pilot.seconds / pilot.tally.count + walks.runs * run.seconds / run.runs / cap / session.workers.count
    evening = Evening(replace(walks, log_cap=log_size + math.log(cap)), cap, cost, pace)
    cheaper = _REL_VARIANCE * cap * cost < tuned.price_limit
    return evening if cheaper and has_room_for(session, evening, _LEAST_IN_TIME) else None
