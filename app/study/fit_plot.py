"""The plot of a fit: each measurement with its residuals, and the inputs below."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from exotherm.study.plot import GREY, axis_label, plain

if TYPE_CHECKING:
    from exotherm.study.fitting import Fit

MOST_SHOWN = 6


def plot_fit(fit: "Fit") -> Figure:
    plant = fit.rig.plant
    tags, inputs = list(fit.measured)[:MOST_SHOWN], list(fit.inputs)[:MOST_SHOWN]
    heights = [2.0, 1.0] * len(tags) + [1.0] * len(inputs)
    figure = Figure(figsize=(9, 1.2 + 1.1 * sum(heights)), dpi=110, layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for tag, above, below in zip(tags, axes[::2], axes[1::2], strict=False):
        sensor, measured, modelled = plant.measurements[tag], fit.measured[tag], fit.modelled[tag]
        above.plot(fit.time, measured, ".", color="0.6", markersize=3, label="recorded")
        above.plot(fit.time, modelled, linewidth=1.3, label="fitted model")
        above.set_ylabel(axis_label(tag, sensor))
        below.axhline(0, color=GREY, linewidth=0.8)
        below.plot(fit.time, measured - modelled, ".", markersize=2)
        below.set_ylabel(axis_label("residual", sensor))
        rms = plain(f"recorded − model: {fit.rms[tag]:.3g} {sensor.unit} rms")
        below.set_title(rms, loc="right", fontsize=9, color=GREY, pad=2)
    for tag, ax in zip(inputs, axes[2 * len(tags) :], strict=True):
        ax.step(fit.time, fit.inputs[tag], where="post", color=GREY, linewidth=1.1)
        ax.set_ylabel(axis_label(tag, plant.signals[tag]))
    for ax in axes:
        ax.ticklabel_format(useOffset=False)
        ax.margins(x=0.01)
        ax.grid(color="0.92")
    axes[-1].set_xlabel(f"time ({fit.rig.time_unit})")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    values = ", ".join(f"{name} = {each.value:.4g}" for name, each in fit.parameters.items())
    figure.suptitle(plain(f"{fit.rig.name} · {values}"), wrap=True)
    figure.align_ylabels()
    return figure
