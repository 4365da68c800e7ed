"""The plots of a report, each with its title and a line on how to read it. The keys name their files."""

from __future__ import annotations

import functools

from .._reports.page import Plot
from .._results.comparison import Comparison
from .._results.curves import Curve
from .._results.estimate import Estimate
from .._results.explanation import Explanation
from .._results.tuning import Tuning
from .._verbs.study import Study

Plots = dict[str, Plot]
_MOST_INPUTS = 4


def of_tuning(study: Study, tuning: Tuning, label: str) -> Plots:
    plots = {}
    if tuning._pilots():
        reading = "Each point is a pilot. Lower is better, and a level line shows that tuning has settled."
        plots["tuning history"] = Plot(f"Variance during tuning: {label}", reading, tuning.plot)
        reading = "The values after each pilot. They should stop moving."
        plots["parameters"] = Plot(f"Parameters during tuning: {label}", reading, tuning.plot_params)
    fixed = {slot.label for slot in study.question.model._slots if not (slot.options or slot.varying or slot.behind)}
    for name in list(tuning.proposal)[:_MOST_INPUTS] if isinstance(tuning.proposal, dict) else []:
        if name in fixed and not tuning.proposal[name]._reads_state:
            reading = "The proposal draws more often where its line is above the true one; weights undo that."
            draw = functools.partial(tuning.plot_density, study.question, name)
            plots[f"density of {name}"] = Plot(f"How {name} is drawn: {label}", reading, draw)
    return plots


def _weights(found: Estimate, label: str) -> Plots:
    reading = "A line that falls steeply is safe. One that trails off to the right means that rare large terms matter."
    return {"weights": Plot(f"The largest terms: {label}", reading, found.plot_weights)}


def of_estimate(study: Study, found: Estimate, label: str) -> Plots:
    reading = "The band is the 95% interval so far. It should narrow steadily, with no sudden jumps."
    running = {"running estimate": Plot(f"The estimate as samples come in: {label}", reading, found.plot)}
    return running | _weights(found, label) | of_tuning(study, found.tuning, label)


def of_comparison(study: Study, table: Comparison) -> Plots:
    label, best = next(iter(table.items()))
    reading = "How many plain samples one of the family's is worth. Longer is better; grey is not reliable."
    plots = {"variance reduction": Plot("Variance reduction by family", reading, table.plot)}
    reading = "Each band is the 95% interval so far. Plain Monte Carlo stays at 0 until it meets the event."
    plots["running estimates"] = Plot(f"Running estimates: {label}, and plain Monte Carlo", reading, table.plot_running)
    return plots | _weights(best, label) | of_tuning(study, best.tuning, label)


def of_curve(curve: Curve, label: str) -> Plot:
    reading = "Lower is better, and the dot is the best value. The band is a 95% interval; marks are not to be trusted."
    if curve.variance.ndim == 2:
        reading = "Lighter is better, and the star is the best pair. Blank parts could not be pinned down."
    return Plot(f"Variance against {' and '.join(curve._names())}: {label}", reading, curve.plot)


def of_explanation(found: Explanation) -> Plots:
    if not found.causes:
        return {}
    reading = "The shares add up to 100%. The longer the bar, the further that input is from ordinary in the event."
    plots = {"importance": Plot("Which inputs matter", reading, found.plot)}
    reading = "Each bar is a separate way in which the event happens, named by what is unusual in it."
    plots["causes"] = Plot("How it happens", reading, found.plot_causes)
    if found._simulation:
        plots["paths"] = Plot(
            "Typical paths to the event", "Each line is one path, coloured by its cause.", found.plot_paths
        )
    for name in list(found._laws)[:_MOST_INPUTS]:
        reading = "The further apart the two are, the more the event depends on this input."
        plots[f"law of {name}"] = Plot(f"{name}, given the event", reading, functools.partial(found.plot_input, name))
    return plots
