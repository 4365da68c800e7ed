"""Yang, Quantile Estimation for Queueing Systems, 2022."""

import adaptis as ais

from .. import mm1, priority, transient
from .output import figure, table, with_error

# Published relative errors from 100,000 cycles, at the tails 1e-3, 1e-5 and 1e-10, by rates and theta.
PUBLISHED = {
    (0.9, 2.7, 1.6348): (0.0067, 0.0070, 0.0079),
    (0.9, 2.7, 1.8): (0.0064, 0.0063, 0.0063),
    (0.9, 2.7, 1.91534): (0.0067, 0.0069, 0.0077),
    (1.6, 2.0, 0.28761): (0.021, 0.029, 0.047),
    (1.6, 2.0, 0.4): (0.0126, 0.0128, 0.0127),
    (1.6, 2.0, 0.7752): (0.09, 0.32, 0.49),
}


def mm1_tables():
    means = {
        "customer 10": transient.study(10),
        "customer 100": transient.study(100),
        "steady state": mm1.study(1.5, 2, 0),
    }
    rows = [
        (label, with_error(ais.estimate(s.question, rel_error=0.005, rng=1)), s.exact) for label, s in means.items()
    ]
    table("Mean waits", ("Of", "Ours", "Exact"), rows)
    rows = []
    with figure("mm1-tilts") as ax:
        for (arrival, service, theta), published in PUBLISHED.items():
            cells = []
            for tail, then in zip((1e-3, 1e-5, 1e-10), published, strict=True):
                question = mm1.study(arrival, service, tail).question
                found = ais.estimate(question, mm1.tilt(arrival, service, theta), n=100_000, rng=1)
                cells.append(f"{found.value:.3g}, {found.rel_error:.2g} ({then})" + "*" * (not found.reliable))
            rows.append((f"{arrival}, {service}", theta, *cells))
            if arrival == 1.6:
                found.plot_weights(ax, label=f"θ = {theta}")
    table("Tails", ("λ, μ", "θ", "1e-3", "1e-5", "1e-10"), rows)


def priority_queue():
    rows = []
    with figure("priority-tails") as ax:
        for watch, exact in priority.EXACT.items():
            for level, value in exact.items():
                found = ais.estimate(priority.study(watch, level).question, rel_error=0.02, rng=1, n_jobs=-1)
                rows.append(
                    (watch, f"above {level}" if level else "mean", with_error(found), value, f"{found.evaluations:,}")
                )
            model = priority.study(watch).question.model
            found = ais.estimate(model.quantile(tail=1e-9), rel_error=0.002, rng=1, n_jobs=-1)
            rows.append(
                (watch, "quantile 1e-9", with_error(found), priority.QUANTILES[watch], f"{found.evaluations:,}")
            )
            ais.tail_curve(model, tail=1e-10, rng=1, n_jobs=-1).plot(ax, label=f"class {watch}")
            ax.plot(list(exact)[1:], list(exact.values())[1:], "kx", label="exact" if watch else None)
        ax.set(xlabel="wait", title="Two classes under priority")
        ax.legend()
    table("Priority", ("Class", "Wait", "Ours", "Exact", "Cycles"), rows)
