"""Kinetics, the repairable system and the epidemic."""

import adaptis as ais

from .. import epidemic, kinetics, repairable
from .output import figure, table, with_error

NETWORKS = "birth-death", "futile cycle", "yeast"


def _row(label, study, rel_error):
    found = ais.estimate(study.question, rel_error=rel_error, rng=1)
    return label, with_error(found), study.exact or "none", f"{found.evaluations:,}", f"{found.seconds:.1f}"


def markov_chains():
    studies = {name: kinetics.study(name) for name in NETWORKS}
    studies |= {"six groups": repairable.study(), "epidemic": epidemic.study()}
    rows = [_row(label, study, 0.02) for label, study in studies.items()]
    table("Markov chains", ("Model", "Ours", "Exact", "Runs", "Seconds"), rows)
    with figure("kinetics", 3) as axes:
        for ax, name, species in zip(axes, NETWORKS, ("highest count", "least product", "most Gbg"), strict=True):
            why = ais.explain(studies[name].question, rel_error=0.05, rng=1)
            why.plot_paths(ax).set(title=name, xlabel="reactions", ylabel=species)
    with figure("repairable") as ax:
        ais.explain(studies["six groups"].question, rel_error=0.03, rng=1).plot_causes(ax)
    with figure("epidemic") as ax:
        sizes = range(0, 126, 5)
        ais.tail_curve(studies["epidemic"].question.model, tail=1e-8, rng=1).plot(ax, label="adaptis")
        ax.plot(sizes[1:], [epidemic.study(size=size).exact for size in sizes[1:]], "k.", label="exact")
        ax.set(xlabel="people infected")
        ax.legend()


def yeast_confirmed():
    """It has no exact value, so splitting confirms it, and plain simulation does at a common level."""
    model = kinetics.study("yeast").question.model
    rivals = {49: (ais.Splitting(), 0.05), 45: ({}, 0.02)}
    rows = [
        (
            level + 1,
            *(with_error(ais.estimate(model.above(level), f, rel_error=e, rng=1)) for f, e in ((None, 0.02), rival)),
        )
        for level, rival in rivals.items()
    ]
    table("Yeast", ("Gbg", "Automatic", "Splitting, then plain simulation"), rows)
