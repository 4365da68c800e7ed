"""The parts of the automatic choice that `ablation` leaves out, each with what then stands in for it."""

from collections.abc import Callable
from typing import NamedTuple

from adaptis._automatic.describing import described


class Rule(NamedTuple):
    target: str  # a function, by the name under which its caller knows it
    without: Callable  # takes the same arguments
    wins: str = ""  # for a kind of candidate: what `method` then says. `without` takes the function's result instead


def step(target, argument):
    """One that can hand on that argument unchanged."""
    return Rule(f"adaptis.{target}", lambda *args, **_: args[argument])


def search(target, nothing):
    return Rule(f"adaptis.{target}", lambda *_, **__: nothing)


def rival(words):
    def without(found):
        return [each for each in found if words not in described(each)]

    return Rule("adaptis._automatic.candidates.rivals", without, words)


RULES = {
    "coincidences": step("_tuning.choosing.with_coincidences", 1),
    "unions by parts": search("_tuning.choosing.parts_of", []),
    "crossings": step("_tuning.choosing.with_crossings", 1),
    "probes": search("_automatic.hidden._Search.by_probes", ()),
    "outsized outputs": search("_automatic.hidden._Search.outsized", ()),
    "outsized along the score": search("_automatic.hidden._Search.along_the_score", None),
    "sweeps": step("_exploring.branches._with_part", 1),
    "rare values": step("_exploring.branches._with_rare_value", 1),
    "rules": step("_automatic.hidden.with_rules", 1),
    "peaks": search("_exploring.rules.widened_to_peak", None),
    "more chains": step("_exploring.explorer.steadied", 1),
    "less widening": step("_exploring.wide_routes._no_wider_than_needed", 2),
    "topping up": Rule("adaptis._automatic.suspects._topped_up", lambda *args: args[1:4]),
    "straightening": Rule("adaptis._exploring.leads._straightened", lambda *args, **_: args[1:]),
    "shuffled leads": Rule("adaptis._exploring.leads._all_shuffles", lambda *args: args[2][:0]),
    "gradients": step("_tuning.fitting._sharpened", 2),
    "slope": search("_automatic.causes._up_the_slope", []),
    "sparing": step("_tuning.fitting._spared", 2),
    "tight twins": step("_automatic.shifts.Shifts._tightened", 0),
    "effects": search("_automatic.candidates.has_effects", False),
    "leaps": search("_automatic.tilts.Automatic._with_a_leap", None),
    "totals": search("_tuning.fitting.by_effects", []),
    "solved tables": search("_automatic.candidates.solved", None),
    "tables first": search("_tuning.fitting._better_table", None),
    "surges": search("_tuning.fitting._better_surge", None),
    "scout": step("_tuning.loop.checked_by_a_scout", 1),
    "neighbours": search("_tuning.checking.neighbours", []),
    "finer check": step("_tuning.loop.checked_for_final_run", 1),
    "exploring further": step("_tuning.checking._explored_further", 1),
    "causes": rival("behind one cause"),
    "bursts": rival("a burst in the draws"),
    "stretches": rival("stretch"),
    "one law": rival("one fitted law"),
    "episodes": rival("one episode"),
}
