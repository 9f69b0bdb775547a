"""One figure for each experiment."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .estimates import CONFIDENCE, MEASURES, Estimate, is_power
from .experiments import Experiment

# Okabe and Ito's colours, which stay apart for colour-blind readers. Each series also has its own marker.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
_MARKERS = "os^vDP"
_DODGE = 0.012
"""Series are moved apart by this share of the axis, so that their intervals do not hide each other."""


def plot(experiment: Experiment, estimates: Sequence[Estimate], path: Path) -> None:
    """Draw a panel for each measure, and one for each paired difference in layers and power."""
    panels = [(measure, False) for measure in experiment.measures]
    if experiment.contrasts:
        panels += [(experiment.measures[2], True), (experiment.measures[-1], True)]
    columns = len(panels) // 2
    figure = Figure(figsize=(4.4 * columns, 7.4), layout="constrained")
    for axes, (measure, paired) in zip(figure.subplots(2, columns).flat, panels, strict=True):
        rows = [row for row in estimates if row.measure == measure and row.reference_x == (row.x if paired else None)]
        _draw_panel(axes, experiment, rows)
        title = MEASURES[measure].label
        if paired:
            references = {row.reference for row in rows}
            title = f"{title.replace('dBm', 'dB')}, minus {references.pop() if len(references) == 1 else 'Benders'}"
            if any(row.mean is not None for row in rows):
                axes.axhline(0, color="black", linewidth=0.8)
        elif not is_power(measure):
            # From zero, and a share up to one, so that a small change does not look like a large one.
            axes.set_ylim(0, 1.03 if MEASURES[measure].most == 1 else 1.05 * axes.get_ylim()[1])
        if is_power(measure):
            title += f"\non slots that {'both' if paired else 'all series'} send in full"
        axes.set_title(title, fontsize=10)
    figure.suptitle(f"{experiment.title}\n{sample_size(experiment)}; bars are {CONFIDENCE:.0%} intervals", fontsize=11)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def sample_size(experiment: Experiment) -> str:
    """For example, "4 layouts × 50 unseen slots"."""
    fresh = dict.fromkeys(str(trial.effort.fresh_slots) for trial in experiment.trials())
    return f"{len(experiment.points[0].trials)} layouts × {' / '.join(fresh)} unseen slots"


def _draw_panel(axes: Axes, experiment: Experiment, rows: Sequence[Estimate]) -> None:
    names = list(dict.fromkeys(point.series for point in experiment.points))
    ticks = sorted({point.x for point in experiment.points})
    span = max(ticks[-1] / ticks[0], 2)
    for number, name in enumerate(names):
        shown = [(row, row.mean) for row in rows if row.series == name and row.mean is not None]
        shift = span ** (_DODGE * (number - (len(names) - 1) / 2))
        colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
        positions = [row.x * shift for row, _ in shown]
        axes.plot(positions, [mean for _, mean in shown], color=colour, marker=marker, markersize=5, label=name)
        for position, (row, mean) in zip(positions, shown, strict=True):
            if row.low is None or row.high is None:
                axes.plot(position, mean, color=colour, marker=marker, markersize=5, markerfacecolor="white")
            else:
                axes.vlines(position, row.low, row.high, color=colour, linewidth=1, alpha=0.7)
    if all(row.mean is None for row in rows):
        axes.text(0.5, 0.5, "no such slot", transform=axes.transAxes, ha="center", color="grey")
        axes.set_yticks([])
    axes.set_xscale("log")
    axes.set_xlim(ticks[0] / span**0.08, ticks[-1] * span**0.08)
    axes.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(experiment.axis)
    axes.grid(alpha=0.25)
