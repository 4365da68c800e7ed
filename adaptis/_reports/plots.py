"""Figures. Each function draws on the axes given, or on new ones, and returns them."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._weights import Array
from .tables import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colour-blind-safe palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_OFF_THE_SCALE = 1e3  # times a curve's highest point: a line so far above would flatten it
GREY = "#666666"
_DASHES = ("-", "--", "-.", ":")


def _axes(ax: Axes | None, across: str, up: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=literal(across), ylabel=literal(up))
    ax.grid(alpha=0.25)
    return ax


def literal(text: str) -> str:
    """matplotlib reads $...$ as mathematics, and hides a label that starts with an underscore."""
    return (" " * text.startswith("_") + text).replace("$", r"\$")


def _line(ax: Axes, across: Any, up: Any, label: str | None, **style: Any) -> str:
    """In the next colour not yet on these axes, which it returns."""
    number = sum(line.get_gid() == "series" for line in ax.lines)
    colour, dashes = COLOURS[number % len(COLOURS)], _DASHES[number // len(COLOURS) % len(_DASHES)]
    ax.plot(across, up, color=colour, linestyle=dashes, gid="series", label=label and literal(label), **style)
    return colour


def _legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _log_axis(ax: Axes, values: Any, axis: str = "y") -> None:
    values = np.asarray(values, dtype=float)
    if (np.isfinite(values) & (values > 0)).any():
        ax.set(**{f"{axis}scale": "log"})


def _finite(values: Any) -> Array:
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def running(ax: Axes | None, trace: Sequence[tuple[int, float, float]], quantity: str, label: str | None) -> Axes:
    ax = _axes(ax, "samples", quantity)
    counts, values, errors = _finite(trace).T
    colour = _line(ax, counts, values, label, marker="." if len(counts) < 3 else None)
    ax.fill_between(counts, values - 1.96 * errors, values + 1.96 * errors, color=colour, alpha=0.15, linewidth=0)
    ax.set_xscale("log")
    return _legend(ax)


def weight_tail(ax: Axes | None, terms: Array, count: int, label: str | None) -> Axes:
    ax = _axes(ax, "term (output × weight), over the mean term", "share of samples at least as large")
    _line(ax, terms, np.arange(len(terms), 0, -1) / count, label, marker=".", markersize=3, linewidth=0.8)
    _log_axis(ax, terms)
    if len(terms) and terms[-1] > 10 * terms[0]:
        _log_axis(ax, terms, "x")
    return _legend(ax)


def history(ax: Axes | None, runs: Sequence[float], variances: Sequence[float], label: str | None) -> Axes:
    ax = _axes(ax, "model runs", "pilot's variance per sample / estimate²")
    _line(ax, runs, _finite(variances), label, marker="o")
    _log_axis(ax, variances)
    _log_axis(ax, runs, "x")
    if ax.get_yscale() == "log":
        low, high = ax.get_ylim()
        margin = max(10 * low / high, 1.0) ** 0.5  # a decade at least, or noise would look like progress
        ax.set_ylim(low / margin, high * margin)
    return _legend(ax)


def parameter_paths(ax: Axes | None, runs: Sequence[int], paths: Mapping[str, Sequence[float]]) -> Axes:
    ax = _axes(ax, "model runs", "best value so far")
    for name, values in paths.items():
        _line(ax, runs, values, name, marker="o")
    _log_axis(ax, runs, "x")
    return _legend(ax)


def densities(ax: Axes | None, name: str, values: Array, curves: Mapping[str, Array], *, discrete: bool) -> Axes:
    ax = _axes(ax, name, "probability" if discrete else "density")
    for label, heights in curves.items():
        _line(ax, values, _finite(heights), label, marker="o" if discrete else None)
    ax.set_ylim(bottom=0)
    return _legend(ax)


def reductions(ax: Axes | None, labels: Sequence[str], values: Sequence[float], reliable: Sequence[bool]) -> Axes:
    ax = _axes(ax, "variance reduction (plain Monte Carlo = 1)", "family")
    known = [value for value in values if 0 < value < np.inf] or [1.0]
    low, high = min(1.0, *known) / 2, max(1.0, *known) * 2
    for row, (value, trusted) in enumerate(zip(values, reliable, strict=True)):
        end = float(np.clip(np.nan_to_num(value, nan=low), low, high))
        ax.barh(row, end - low, left=low, color=COLOURS[0] if trusted else "#BBBBBB")
        ax.text(end, row, f" {figure(value)}{'' if trusted else ' (not reliable)'}", va="center", fontsize="small")
    ax.set(xscale="log", xlim=(low, high * (high / low) ** 0.15), ylim=(len(labels) - 0.4, -0.6))
    ax.set_yticks(range(len(labels)), [literal(label) for label in labels])
    ax.axvline(1, color=GREY, linestyle="--", linewidth=1)
    ax.grid(False, axis="y")
    return ax


def variance_curve(
    ax: Axes | None,
    name: str,
    values: Array,
    variance: Array,
    band: tuple[Array, Array],
    trusted: Array,
    best: int,
    plain: float,
    label: str | None,
) -> Axes:
    ax, order = _axes(ax, name, "variance per sample"), np.argsort(values)
    drawn = [float(np.max(line.get_ydata())) for line in ax.lines if line.get_gid() == "plain"]
    infinite, variance = np.isinf(variance), _finite(variance)
    title = f"{label or 'variance'} (best at {values[best]:.4g})"
    colour = _line(ax, values[order], np.where(trusted, variance, np.nan)[order], title)
    low, high = (np.where(trusted, end, np.nan)[order] for end in band)
    ax.fill_between(values[order], low, high, color=colour, alpha=0.25, linewidth=0)
    ax.plot(values[best], variance[best], "o", color=colour)
    # Curves of one question share a plain line; another question's gets its curve's colour.
    if plain > _OFF_THE_SCALE * np.nanmax(variance, initial=0.0) > 0:
        ax.plot([], [], " ", label=f"plain Monte Carlo: {plain:.2g}, off the scale")
    elif plain > 0 and not any(abs(height / plain - 1) < 0.1 for height in drawn):
        shade, text = (colour, None) if drawn else (GREY, "plain Monte Carlo")
        ax.axhline(plain, color=shade, linestyle="--", linewidth=1, gid="plain", label=text)
    if infinite.any():
        top: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": colour, "label": "infinite"}
        ax.plot(values[infinite], np.full(infinite.sum(), 0.98), "x", **top)
    if not (trusted | infinite).all():
        ax.plot(
            values[~trusted], variance[~trusted], "^", color=colour, fillstyle="none", label="uncertain; likely higher"
        )
    _log_axis(ax, variance)
    return _legend(ax)


def variance_map(
    ax: Axes | None,
    names: Sequence[str],
    values: Sequence[Array],
    variance: Array,
    trusted: Array,
    best: Sequence[float],
    plain: float,
) -> Axes:
    ax = _axes(ax, names[0], names[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.ma.masked_invalid(np.where(trusted, np.log10(plain / variance), np.nan).T)
    if gain.count() > 3:
        filled = ax.contourf(values[0], values[1], gain, levels=12, cmap="viridis")
        bar = ax.figure.colorbar(filled, ax=ax, format=lambda log, _: figure(10**log))
        bar.set_label("variance reduction" + " (blank: uncertain)" * (not trusted.all()))
    ax.plot(*best, "*", color=COLOURS[1], markersize=12, label=f"best at ({best[0]:.4g}, {best[1]:.4g})")
    ax.grid(False)
    return _legend(ax)


def tail(ax: Axes | None, levels: Array, tails: Array, band: tuple[Array, Array], label: str | None) -> Axes:
    ax = _axes(ax, "level", "probability of exceeding the level")
    colour = _line(ax, levels, tails, label)
    ax.fill_between(levels, *band, color=colour, alpha=0.25, linewidth=0)
    _log_axis(ax, tails)
    return _legend(ax)


def shares(ax: Axes | None, across: str, up: str, bars: Sequence[tuple[str, float]]) -> Axes:
    ax = _axes(ax, across, up)
    drawn = ax.barh(range(len(bars)), [share for _, share in bars], color=COLOURS[0])
    ax.bar_label(drawn, [f" {share:.1%}" for _, share in bars], fontsize="small")
    ax.set_yticks(range(len(bars)), [literal(textwrap.fill(label, 26)) for label, _ in bars])
    ax.set(xlim=(0, 1.2 * max((share for _, share in bars), default=1.0)), ylim=(max(len(bars), 3) - 0.4, -0.6))
    ax.xaxis.set_major_formatter(lambda share, _: f"{share:.0%}" if share < 1.01 else "")
    ax.grid(False, axis="y")
    return ax


def histograms(ax: Axes | None, name: str, samples: Mapping[str, Array]) -> Axes:
    ax = _axes(ax, name, "share of samples")
    low, high = np.array([np.quantile(values, [0.001, 0.995]) for values in samples.values()]).T
    whole = all((values % 1 == 0).all() for values in samples.values()) and high.max() - low.min() < 80
    edges = np.arange(low.min() - 0.5, high.max() + 1) if whole else np.linspace(low.min(), high.max(), 61)
    for (label, values), colour in zip(samples.items(), (COLOURS[1], COLOURS[0]), strict=True):
        ax.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, alpha=0.55, color=colour, label=label)
    return _legend(ax)


def paths(ax: Axes | None, quantity: str, courses: Sequence[tuple[str, Array, Array]]) -> Axes:
    """Each course has its cause, its steps and its values."""
    ax, causes = _axes(ax, "draws so far", quantity), list(dict.fromkeys(cause for cause, _, _ in courses))
    for number, cause in enumerate(causes):
        own = [course for course in courses if course[0] == cause]
        for place, (_, steps, values) in enumerate(own):
            label = literal(textwrap.fill(cause, 36)) if not place and number < len(COLOURS) else None
            ax.plot(steps, values, color=COLOURS[number % len(COLOURS)], alpha=0.6, linewidth=0.9, label=label)
    return _legend(ax)
