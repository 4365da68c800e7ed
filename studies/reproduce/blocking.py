"""Hyytiä and Virtamo, Optimal Importance Sampling in Markov Process Simulation."""

import numpy as np
from scipy import optimize

import adaptis as ais

from .. import admission, erlang
from .output import figure, table, with_error

PUBLISHED = {10: "0.12, α ≈ 1.4, about 3", 5: "0.011, α ≈ 1.6", 0: ""}


def erlang_figures():
    rows, alphas = [], np.linspace(1, 2, 50)
    with figure("erlang", 3) as axes:
        for start, published in PUBLISHED.items():
            study = erlang.study(start)
            found = ais.estimate(study.question, admission.FAMILY, n=1_000_000, rng=1)
            best = optimize.minimize_scalar(lambda alpha, s=start: erlang.exact_variance(s, alpha), bounds=(1, 3))
            ours = with_error(found), study.exact, found.params["arrivals.alpha"], best.x
            rows.append((start, *ours, found.variance_reduction, erlang.exact_variance(start, 1) / best.fun, published))
        question = erlang.study(10).question
        for budget, label in (4000, "4,000 runs"), (None, "default"):
            curve = ais.sweep(question, admission.FAMILY, "arrivals.alpha", alphas, max_evaluations=budget, rng=1)
            curve.plot(axes[0], label=label)
        exact = [erlang.exact_variance(10, alpha) for alpha in alphas]
        axes[0].plot(alphas, exact, "k:", label="exact")
        axes[0].legend(fontsize="small")
        tuned = ais.tune(question, admission.FAMILY, rng=1)
        tuned.plot_params(axes[1]).axhline(1.4193, color="k", linestyle=":")
        ais.compare(question, {"tilted": tuned}, n=20_000, rng=1).plot_running(axes[2])
        axes[2].axhline(erlang.study(10).exact, color="k", linestyle=":")
    table("Erlang", ("Start", "Mean", "Exact", "α", "Exact", "Reduction", "Exact", "Published"), rows)
    print(f"\nThe sweep: {curve.evaluations:,} runs, largest error {abs(curve.variance / exact - 1).max():.1%}.")


def call_admission():
    decisions, costs = admission.decide(range(15, -1, -1)), np.diff(admission.exact_losses())
    busy = [decision.busy for decision in decisions]
    with figure("admission", 2) as axes:
        errors = [1.96 * decision.stderr for decision in decisions]
        axes[0].errorbar(
            busy, [decision.cost for decision in decisions], errors, fmt="o", color="#0072B2", label="simulated"
        )
        axes[0].plot(costs, "k:", label="exact")
        axes[0].axhline(admission.REVENUES[1], color="#D55E00", label="the call's revenue")
        axes[0].set(xlabel="busy lines", ylabel="revenue lost by accepting", yscale="log")
        axes[0].legend()
        axes[1].plot(
            busy, [decision.plain_runs for decision in decisions], "o-", color="#D55E00", label="plain, same error"
        )
        axes[1].plot(busy, [decision.runs for decision in decisions], "o-", color="#0072B2", label="tuned online")
        axes[1].set(xlabel="busy lines", ylabel="model runs for the decision", yscale="log")
        axes[1].legend()
    right = sum(decision.accept == (costs[decision.busy] < admission.REVENUES[1]) for decision in decisions)
    runs, plain = (sum(getattr(decision, name) for decision in decisions) for name in ("runs", "plain_runs"))
    print(
        f"\nAdmission: {right} of {len(decisions)} decisions are exact, from {runs:,} runs; plain needs {plain:,.0f}."
    )
