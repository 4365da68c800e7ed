"""Yön, Importance Sampling for Queueing Simulations, MSc thesis, Boğaziçi University, 2007."""

import adaptis as ais

from .. import cut, exponential, overflow
from .output import figure, table, with_error

# The published variance reductions by arrivals, buffer and rate, in the order of overflow.FAMILIES.
PUBLISHED = {
    (2, 0, 0.1): (None, 4.30, 1.16, 2.5, 4.27, 10.18, 9.02, 10.14),
    (3, 1, 0.1): (None, 12.31, 1.59, 4.68, 11.14, 25.75, 28.84, 25.08),
    (11, 5, 0.7): (None, 1.62, 1.62, 1.32, 1.65, 1.81, 2.50, 2.00),
    (101, 20, 0.7): (None, 2.09, 2.09, None, 2.13, 2.05, 4.28, 2.74),
    (101, 22, 0.7): (None, 2.43, 2.64, None, 2.27, 2.81, 3.61, 3.78),
}
BUSIER = [(arrivals, buffer, round(rate + 0.1, 1)) for arrivals, buffer, rate in PUBLISHED]


def exponential_examples():
    rows = []
    with figure("exponential") as ax:
        for count, label, exact in (1, "one exponential", (0.5, 0.185185)), (2, "larger of two", (0.6667, 0.241699)):
            study = exponential.study(count)
            family, (_, parameter, rates) = study.families["exponential"], study.sweeps["rate"]
            ais.sweep(study.question, family, parameter, rates, rng=1).plot(ax, label=label)
            found = ais.estimate(study.question, family, n=1_000_000, rng=1)
            rows.append((label, found.params["x.rate"], exact[0], found.variance, exact[1]))
    table("Exponential examples", ("Mean of", "Rate", "Exact", "Variance", "Exact"), rows)


def _overflow_row(system):
    study = overflow.study(*system)
    found = ais.compare(study.question, study.families, n=300_000, rng=1, n_jobs=-1)
    if system == (101, 20, 0.7):
        with figure("overflow-families") as ax:
            found.plot(ax).set_title("Overflow of a buffer of 20 in 101 arrivals")
    cells = [
        f"{found[label].variance_reduction:,.4g}" + "*" * (not found[label].reliable) + (f" ({then})" if then else "")
        for label, then in zip(study.families, PUBLISHED.get(system, [None] * 8), strict=True)
    ]
    return ", ".join(map(str, system)), study.exact, with_error(found["automatic"]), *cells


def overflow_families():
    table("Overflow", ("A, B, λ", "Exact", "Ours", *overflow.FAMILIES), map(_overflow_row, [*PUBLISHED, *BUSIER]))


def overflow_tuning():
    study = overflow.study(11, 5)
    with figure("overflow-tuning", 3) as axes:
        ais.sweep(study.question, *study.sweeps["both rates"], rel_error=0.05, rng=1).plot(axes[0])
        found = ais.estimate(study.question, n=100_000, rng=1)
        found.tuning.plot(axes[1])
        found.plot_weights(axes[2])
    smallest = overflow.study(2, 0, 0.1)
    with figure("overflow-densities", 2) as axes:
        for ax, label in zip(axes, ("exponential gaps", "defensive uniform gaps"), strict=True):
            tuned = ais.tune(smallest.question, smallest.families[label], rng=1)
            tuned.plot_density(smallest.question, ax=ax).set(title=label, xlim=(0, 20))


def cut_method():
    rows = []
    for arrivals in [*range(2, 11), 50]:
        study = cut.study(arrivals)
        found = ais.estimate(study.question, study.families["cut"], n=10_000, rng=1)
        rows.append(
            (arrivals, f"{found.value:.10g}", f"{study.exact:.10g}", f"{found.variance**0.5 / found.value:.1g}")
        )
    table("The cut method", ("A", "Ours", "Exact", "Relative spread"), rows)
