"""Ordinary models from other fields, with exact answers: some written out, and a generator of any number more."""

import collections
import functools
import warnings

import adaptis as ais

from .algorithms import ALGORITHMS
from .awkward import AWKWARD
from .backlogs import backlog
from .branches import BRANCHES
from .clocks import CLOCKS
from .dynamics import DYNAMICS
from .event_lists import EVENT_LISTS
from .fault_trees import fault_tree
from .faults import FAULTS
from .fleets import fleet
from .formulas import formula
from .further import FURTHER
from .generated import generate
from .held_out import HELD_OUT
from .held_out_algorithms import HELD_OUT_ALGORITHMS
from .held_out_branches import HELD_OUT_BRANCHES
from .held_out_dynamics import HELD_OUT_DYNAMICS
from .held_out_faults import HELD_OUT_FAULTS
from .held_out_indirect import HELD_OUT_INDIRECT
from .held_out_losses import HELD_OUT_LOSSES
from .held_out_peaks import HELD_OUT_PEAKS
from .held_out_portfolios import HELD_OUT_PORTFOLIOS
from .held_out_quantiles import HELD_OUT_QUANTILES
from .held_out_ruins import HELD_OUT_RUINS
from .held_out_rules import HELD_OUT_RULES
from .held_out_shortfalls import HELD_OUT_SHORTFALLS
from .held_out_timers import HELD_OUT_TIMERS
from .idioms import IDIOMS
from .indirect import INDIRECT
from .losses import FINES, LOSSES
from .markov import MARKOV
from .midway import MIDWAY
from .mixed import MIXED
from .models import CASES
from .networks import network
from .pairs import intersection, maximum, union
from .peaks import PEAKS
from .plants import plant
from .portfolios import PORTFOLIOS
from .processes import processes
from .races import RACES
from .reactions import reactions
from .ruins import RUINS
from .rules import RULES
from .shortfalls import SHORTFALLS
from .slotted import slotted
from .staged import STAGED
from .styles import STYLES
from .timers import TIMERS
from .triggers import trigger
from .turns import TURNS
from .unlike import unlike

SETS = {
    "field": CASES,
    "races": RACES,
    "dynamics": DYNAMICS,
    "clocks": CLOCKS,
    "markov": MARKOV,
    "midway": MIDWAY,
    "turns": TURNS,
    "timers": TIMERS,
    "event-lists": EVENT_LISTS,
    "algorithms": ALGORITHMS,
    "faults": FAULTS,
    "portfolios": PORTFOLIOS,
    "ruins": RUINS,
    "further": FURTHER,
    "awkward": AWKWARD,
    "idioms": IDIOMS,
    "branches": BRANCHES,
    "mixed": MIXED,
    "rules": RULES,
    "styles": STYLES,
    "indirect": INDIRECT,
    "staged": STAGED,
    "peaks": PEAKS,
    "shortfalls": SHORTFALLS,
    "losses": LOSSES | FINES,
    "held-out": HELD_OUT,
    "held-out-dynamics": HELD_OUT_DYNAMICS,
    "held-out-timers": HELD_OUT_TIMERS,
    "held-out-algorithms": HELD_OUT_ALGORITHMS,
    "held-out-faults": HELD_OUT_FAULTS,
    "held-out-portfolios": HELD_OUT_PORTFOLIOS,
    "held-out-ruins": HELD_OUT_RUINS,
    "held-out-branches": HELD_OUT_BRANCHES,
    "held-out-losses": HELD_OUT_LOSSES,
    "held-out-rules": HELD_OUT_RULES,
    "held-out-indirect": HELD_OUT_INDIRECT,
    "held-out-peaks": HELD_OUT_PEAKS,
    "held-out-quantiles": HELD_OUT_QUANTILES,
    "held-out-shortfalls": HELD_OUT_SHORTFALLS,
}
GENERATORS = {
    "generated": generate,
    "unlike": unlike,
    "formulas": formula,
    "tails": functools.partial(formula, by_tail=True),
    "trees": fault_tree,
    "networks": network,
    "backlogs": backlog,
    "processes": processes,
    "plants": plant,
    "reactions": reactions,
    "slotted": slotted,
    "triggers": trigger,
    "fleets": fleet,
    "unions": union,
    "maxima": maximum,
    "intersections": intersection,
}


@functools.cache
def study_of(case):
    """By its name, or by a generator's name and a seed."""
    study = collections.ChainMap(*SETS.values())[case]() if isinstance(case, str) else GENERATORS[case[0]](case[1])
    ais.estimate(study.question, {}, n=2, rng=0)  # compiles it
    return study


def trial(case, seed, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ais.AdaptisWarning)
        study, family = study_of(case), ais.Splitting() if options.splitting else None
        limits = {"rel_error": options.rel_error, "max_seconds": options.seconds}
        limits = {"max_evaluations": options.evaluations} if options.evaluations else limits
        found = ais.estimate(study.question, family, rng=seed, **limits)
    off = bool(abs(found.value - study.exact) > 4 * found.stderr)
    if options.verbose:
        shown = f"{found.value / study.exact:.3f} ± {found.rel_error:.3f}, {found.seconds:.1f} s, {found.method[:60]}"
        texts = (text[:110] for text in (*found.warnings, *found.notes))
        print(case, seed, "WRONG" * (off and found.reliable), shown, *texts, flush=True)
    return {
        "good": found.reliable and not off and found.rel_error <= limits.get("rel_error", 1),
        "reliable": found.reliable,
        "misled": found.reliable and off,
        "covered": found.reliable and found.interval[0] <= study.exact <= found.interval[1],
        "seconds": found.seconds,
        "error": found.rel_error,
        "method": found.method,
        "split": found.method.startswith("splitting"),
    }
