"""What others say of a result: the explorer's second opinion, and the samples on which the model failed."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from .._errors import CompiledDiffersError, ModelError, counted, listed
from .._exploring.caveats import LENGTHS, Caveats
from .._exploring.check import MISSED_IN_ERRORS, Check, Reach, log_ratios_of, reach_of
from .._exploring.findings import Exploration
from .._inputs.specs import Slot
from .._models.questions import Question, describe
from .._proposals.base import NoProposal
from .._sampling.batch import Failures
from .._sampling.diagnostics import time_beyond
from .._sampling.tally import Durations
from .._tuning.choosing import Decision
from .._tuning.pilots import Pilots
from .._weights import unlog
from .answers import SURE_TO_MEET, Outcome

_DAMNING = 0.9995  # the confidence with which a second opinion must be higher
_LEAST_DOUBT = 1e-100  # every density ends somewhere below this, for want of floating-point numbers
_NEGLIGIBLE = 1e-3  # beside the event's probability
_ROUNDING = 1e-9  # by which two values of a certain event may differ
_FROM_TUNING = "That was found when the proposal was tuned; check=True would check it afresh."


def second_opinion(pilots: Pilots, choice: Decision, reach: Reach, confidence: float = 0.95) -> Check | None:
    exploration = choice.tuned.exploration
    if exploration is None or choice.unchecked:
        return None
    best, duration = exploration.best, pilots.duration
    value = best.sign * unlog(best.log_size) / duration
    terms = np.concatenate([[], *(each.terms for each in exploration.probed if not each.overlaps)]) / duration
    overlapping = np.concatenate([[], *(each.terms for each in exploration.probed if each.overlaps)])
    if together := exploration.coincidences:
        overlapping = np.sign(together.values) * np.exp(together.log_terms) / duration
    if abs(overlapping.sum()) > abs(value + terms.sum()):  # the higher value is the one believed
        value, terms = float(overlapping.sum()), np.zeros(0)
    ends = sorted(value * unlog(side * best.wide_reach(confidence)) for side in (-1, 1))
    more, margin = float(terms.sum()), float(special.ndtri((1 + confidence) / 2)) * math.hypot(*terms)
    ends = [ends[0] + more - margin, ends[1] + more + margin]
    if exploration.target.kind == "probability":
        ends = [min(max(end, 0.0), 1.0) for end in ends]
    return Check(value + more, (ends[0], ends[1]), reach.missed, reach.inputs, describe(exploration.target))


def caveats_of(
    question: Question, pilots: Pilots, choice: Decision, log_size: float, rel_error: float
) -> Caveats | None:
    """For later runs of the proposal, from one whose mean term is exp(`log_size`). Splitting explores for itself."""
    tuned, exploration = choice.tuned, choice.tuned.exploration
    if choice.ignored or log_size == -math.inf or not exploration or isinstance(tuned.proposal, NoProposal):
        return choice.inherited
    ratios = log_ratios_of(tuned.proposal, tuned.witnesses)
    reaches = [reach_of(tuned.proposal, tuned.witnesses, log_size, count, count, ratios) for count in LENGTHS]
    return Caveats(
        [each.missed for each in reaches],
        [each.unseen for each in reaches],
        [_time_unmet(exploration, count) / pilots.duration for count in LENGTHS if exploration.long_cycles],
        next((list(each.inputs) for each in reversed(reaches) if each.inputs), []),
        objections(choice, Reach(), log_size, rel_error),
        tuned.runs,
        tuned.pilot.tally.count if tuned.pilot else 0,
        str(question),
        question.model._fingerprint,
    )


def reasons_against(choice: Decision, found: Outcome) -> list[str]:
    """From the check, and from the run's own samples."""
    reasons = objections(choice, found.reach, found.log_size, found.tail_error) + found.doubts
    reasons += _on_outsized(choice) + _on_rules(choice) if reasons else []
    return reasons + on_long_cycles(choice, found.cycles, found.tail_error)


def objections(choice: Decision, reach: Reach, log_size: float, rel_error: float) -> list[str]:
    """To a run whose mean term is exp(`log_size`). They stand even if exploring was too brief to be a check.

    A second opinion that is lower is no objection, since that is how exploring itself fails.
    """
    exploration = choice.tuned.exploration
    if choice.ignored or log_size == -math.inf:
        return []
    remedy = "Allow more runs or time." if choice.chosen else "Give no family to have one chosen, or use Splitting()."
    if choice.inherited:
        remedy = _FROM_TUNING + " Give no family to have one chosen."
    for part in exploration.probed if exploration else ():
        if part.sighting and part.moving and unlog(part.log_size - log_size) > MISSED_IN_ERRORS * rel_error:
            label = choice.tuned.proposal.slots[part.sighting.windows.slot].label
            return [
                f"A rare branch that {label!r} picks matters, and its place in that input's range moves, so some of it "
                "may have been missed. Give the branch an input of its own, or in a simulation use path.choose."
            ]
    if reach.missed > MISSED_IN_ERRORS * rel_error:
        inputs = f" It involves {', '.join(map(repr, reach.inputs))}." * bool(reach.inputs)
        share = f"{reach.missed:.0%}" if reach.missed > 0.1 else f"{100 * reach.missed:.2g}%"
        return [
            f"The proposal cannot reach about {share} of the event, or more, so the value is too low.{inputs} {remedy}"
        ]
    if exploration is None:
        return [f"{text} {_FROM_TUNING}" for text in (choice.inherited.objections if choice.inherited else ())]
    splits = isinstance(choice.tuned.proposal, NoProposal)
    if exploration.still_finding and not splits:  # they were causes that a proposal missed
        return [f"The search was still finding causes when its runs ran out, so the value may be too low. {remedy}"]
    if clues := exploration.unfollowed:
        return [
            f"The search ran out before it had followed {listed(clues)}, which may hide a cause. Allow more runs or "
            "time, or give check=False if you know that to be harmless."
        ]
    if splits and len({each.sign for each in exploration.parts}) > 1:
        return []  # splitting's value is net of a loss and a profit, so either may rightly exceed it
    for survey in (*exploration.surveys, *(rule.survey for rule in exploration.rules)):
        if survey.log_size - survey.reach(_DAMNING) > log_size + max(4 * rel_error, _ROUNDING):
            return [
                f"A second opinion, found without the proposal, is {unlog(survey.log_size - log_size):.2g} times "
                f"as high, so a part of the event was missed. {remedy}"
            ]
    return []


def on_long_cycles(choice: Decision, cycles: Durations | None, rel_error: float) -> list[str]:
    """If those that so many plain `cycles` would not meet hold a part of all time, by a search or by their own tail."""
    if not (cycles and cycles.ratio):
        return []
    unseen, exploration = time_beyond(cycles), choice.tuned.exploration
    if choice.inherited:
        unseen = max(unseen, choice.inherited.time_unmet(cycles.count))
    elif exploration and not choice.ignored:
        unseen = max(unseen, _time_unmet(exploration, cycles.count) / cycles.ratio)
    return [
        f"Rare, very long cycles hold about {100 * unseen / (1 + unseen):.2g}% of all time, and the run was too short "
        "to meet enough of them. Use PathModels to estimate the two means over a cycle apart: its duration, and what "
        "it adds to the answer."
    ] * (unseen > MISSED_IN_ERRORS * rel_error)


def _time_unmet(exploration: Exploration, count: float) -> float:
    """What the long cycles that so many plain ones would not meet add to the mean duration."""
    time = 0.0
    for part in exploration.long_cycles:
        order = np.argsort(-part.chains.values)
        time += float(part.terms[order[count * np.cumsum(np.exp(part.log_masses[order])) < SURE_TO_MEET]].sum())
    return time


def _on_outsized(choice: Decision) -> list[str]:
    """For a result that is in doubt. One tilt seldom suits both the everyday output and a catastrophe."""
    exploration = choice.tuned.exploration
    if not (exploration and exploration.outsized):
        return []
    if exploration.target.kind == "probability":
        return [
            "A rare, very long stay beyond the level matters here. Draws are not tilted once the level is passed, so "
            "make those that set its length before the first observation beyond it."
        ]
    return [
        "A rare output far beyond the usual ones matters here. Ask for its probability with above or below, and about "
        "the rest in a model without it."
    ]


def _on_rules(choice: Decision) -> list[str]:
    """For a result that is in doubt."""
    rules = choice.tuned.exploration.rules if choice.tuned.exploration else ()
    if not rules:
        return []
    return [
        f"A rare outcome of {max(rules, key=lambda rule: rule.survey.log_size).text} matters here, and the score does "
        "not lead to it. Ask about it apart, in a model whose output is how near that comparison came."
    ]


def on_failures(failures: Failures, log_chance: float) -> list[str]:
    """A note, if the model failed only where it cannot matter beside an event of that chance; else its error."""
    if failures.error and failures.log_chance > log_chance + math.log(_NEGLIGIBLE):
        beside = f"the event's {unlog(log_chance):.1g}" if log_chance > -math.inf else "an event that was not seen"
        text = (
            f"{failures.error} Such runs have a probability of about {unlog(failures.log_chance):.1g}, beside {beside}."
        )
        text = str(failures.error) if isinstance(failures.error, CompiledDiffersError) else text
        raise type(failures.error)(text) from failures.error.__cause__
    if not failures.count:
        return []
    example: ModelError | str = failures.error or "Their paths did not end."
    return [
        f"The model gave no answer in {counted(failures.count, 'run')} far out in the tails. They are too unlikely to "
        f"matter, and counted as no event. {example}"
    ]


def on_invalid(count: int, log_chance: float, meaning: str) -> list[str]:
    """A note, where the user has said what a failed run means."""
    chance = (
        f"have a probability of about {unlog(log_chance):.2g}"
        if log_chance > -math.inf
        else "were too unlikely to weigh"
    )
    counts = "the event" if meaning == "event" else meaning
    return [
        f"The model gave no answer in {counted(count, 'run')}, which counted as {counts}. Such runs {chance}."
    ] * bool(count)


def on_tails(slots: tuple[Slot, ...], draws: float, log_chance: float) -> list[str]:
    """For each input whose far tail is too uncertain beside an event of that chance. A sample makes that many draws."""
    others = max(draws - sum(slot.width for slot in slots), 0.0)
    doubts = {slot.label: slot.law.doubt for slot in slots if slot.law.doubt > _LEAST_DOUBT}
    widths = {slot.label: slot.width + others for slot in slots}
    return [
        f"The tail of input {label!r} cannot be trusted beyond a probability of about {doubt:.0e}: its density is "
        "inexact there, or does not add up to 1. Give it an exact log density, or use another distribution."
        for label, doubt in doubts.items()
        if math.log(doubt * widths[label] / _NEGLIGIBLE) > log_chance
    ]
