"""The 5G link, the credit portfolios, the cantilever and the SimPy model."""

import numpy as np

import adaptis as ais

from .. import cantilever, credit, link_5g, simpy_queue
from .output import figure, table, with_error

TAILS, PERCENTILES = (1e-3, 1e-6, 1e-9), ("99.9%", "99.9999%", "99.9999999%")
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")


def link_delays():
    rows = []
    with figure("link-5g", 3) as axes:
        for ax, traffic in zip(axes, link_5g.CLASSES, strict=True):
            for policy, colour in zip(("fifo", "priority", "wfq", "drr"), COLOURS, strict=True):
                link, found = link_5g.link(policy, traffic), []
                for tail in TAILS:
                    options = {"rel_error": 0.02, "max_seconds": 300, "start": found[-1] if found else None, "rng": 1}
                    found.append(ais.estimate(link.quantile(tail=tail), **options))
                delays, sound = np.array([each.value for each in found]), np.array([each.reliable for each in found])
                ax.plot(PERCENTILES, np.where(sound, delays, np.nan), "o-", color=colour, label=policy)
                ax.plot(PERCENTILES, np.where(sound, np.nan, delays), "o", color=colour, fillstyle="none")
                rows.append((traffic, policy, *map(with_error, found)))
            ax.set(title=traffic, xlabel="percentile (hollow: flagged)", ylabel="delay (µs)", ylim=(0, None))
            ax.legend()
    table("5G delays", ("Class", "Scheduler", *PERCENTILES), rows)


def credit_risk():
    rows = []
    for tail in 1e-3, 1e-6:
        studies = [credit.study(measure, tail) for measure in ("quantile", "shortfall")]
        found = [ais.estimate(study.question, rel_error=0.002, rng=1) for study in studies]
        rows.append((tail, with_error(found[0]), studies[0].exact, with_error(found[1]), studies[1].exact))
    table("Credit", ("Tail", "Value at risk", "Exact", "Shortfall", "Exact"), rows)
    with figure("credit") as ax:
        curve = ais.tail_curve(credit.PORTFOLIO, tail=1e-8, rng=1)
        curve.plot(ax, label="adaptis").set(xlabel="loss")
        ax.plot(np.cumsum(credit.exact_masses()[::-1])[::-1][1 : int(curve.levels[-1]) + 2], "k:", label="exact")
        ax.legend()


def t_copula():
    rows = []
    for df in 4, 12, 20:
        study = credit.study(df=df)
        found = ais.estimate(study.question, rng=1)
        rows.append((df, with_error(found), study.exact, f"{found.seconds:.1f}"))
    table("t copula", ("Degrees of freedom", "Ours", "Exact", "Seconds"), rows)


def cantilever_explained():
    why = ais.explain(cantilever.study().question, rng=1)
    print(f"\n{why}")
    with figure("cantilever", 3) as axes:
        why.plot_causes(axes[0])
        why.plot(axes[1])
        why.plot_input(ax=axes[2])


def simpy_model():
    study = simpy_queue.study()
    with figure("simpy") as ax:
        found = ais.estimate(study.question, rel_error=0.02, rng=1)
        found.plot(ax, label="SimPy model").axhline(study.exact, color="k", linestyle=":", label="exact")
        ax.legend()
    print(f"\nSimPy: {with_error(found)} from {found.evaluations:,} runs; exactly {study.exact:.4g}.")
