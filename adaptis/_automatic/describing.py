"""A proposal that the user did not name, in words."""

from __future__ import annotations

from .._inputs.specs import RACE
from .._proposals.base import Proposal
from .._proposals.product import Product
from .._proposals.surging import Surging
from ..families._option_tables import OptionTables
from .binned import Binned
from .solving import Solved


def described(proposal: Proposal) -> str:
    if not isinstance(proposal, Product) or proposal.plain:
        return str(proposal.settled())
    if isinstance(proposal, Surging):
        names = ", ".join(map(repr, dict.fromkeys(label.partition("[")[0] for label in proposal.surge.labels)))
        rest = ", and a tilt of the other inputs" * bool(proposal.groups)
        return f"a surge at a random moment, around which the times {names} run out faster or slower{rest}"
    solved = isinstance(proposal, Solved)
    return _tilts(proposal.settled(), solved=solved) + ", solved from the chain's own equations" * solved


def _labels_with(proposal: Product, kind: type) -> list[str]:
    return [label for label, family in proposal.family.items() if isinstance(family, kind)]


def _tilts(proposal: Product, *, solved: bool) -> str:
    state = "the simulation's variables" if proposal.reads_variables else "the state"
    if RACE in proposal.family:
        rest = ", and a tilt of the other inputs" * (len(proposal.family) > 1)
        return f"the clocks of each turn as one race, with factors on their rates that depend on {state}{rest}"
    tabled, binned = _labels_with(proposal, OptionTables), _labels_with(proposal, Binned)
    if proposal.reads_picks or (solved and binned):
        picks = tabled + binned * solved
        rest = ", and a tilt of the other inputs" * (len(picks) < len(proposal.family))
        text = f"a factor on each outcome that {', '.join(map(repr, picks))} can pick"
        return text + f", which depends on {state}" * proposal.reads_state + rest
    if binned:
        if proposal.reads_state:
            rest = ", and a tilt of the other inputs" * (len(binned) < len(proposal.family))
            return f"a fitted law for {', '.join(map(repr, binned))} that depends on {state}{rest}"
        return "one fitted law for all the draws of each input"
    large = any(getattr(getattr(family, "family", family), "share", 0.0) != 0 for family in proposal.family.values())
    options = len(tabled) == len(proposal.family)
    parts = [
        ("a factor on each option's rate" if options else "a tilt of each input")
        + f" that depends on {state} (ByState)" * proposal.reads_state
    ]
    parts += ["with now and then one large draw"] * large
    parts += [f"for one episode of {proposal.episode.length} draws in each path"] if proposal.episode else []
    return ", ".join(parts)
