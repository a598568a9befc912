"""An analysis as a picture: the poles, the map of loss against horizon, and the falls."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import brentq

from twipr.stability.losses import LossChain
from twipr.stability.text import heading

BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#c0392b", "#777777"


def _poles(axes: Axes, result: Mapping[str, Any]) -> None:
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    axes.plot(circle.real, circle.imag, color=GREY, linewidth=0.8)
    for pole in result["poles"]:
        colour = BLUE if pole["magnitude"] < 1 else RED
        axes.plot(pole["real"], pole["imaginary"], "x", color=colour)
    axes.set(title="Poles without loss", xlabel="real", ylabel="imaginary", aspect="equal")


def _tolerable_loss(horizon: int, cycles: int, risk: float) -> float:
    def excess(loss: float) -> float:
        return LossChain.independent(loss).exhaustion_risk(horizon, cycles) - risk

    return float(brentq(excess, 0, 1))


def _map(axes: Axes, result: Mapping[str, Any]) -> None:
    horizons = [row["horizon"] for row in result["map"]]
    critical = [100 * (row["critical_loss"] or 0) for row in result["map"]]
    axes.fill_between(horizons, critical, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(horizons, critical, ".-", color=BLUE, label="mean-square stable below (linear)")
    every = range(horizons[-1] + 1)
    axes.plot(
        every,
        [100 * _tolerable_loss(each, result["cycles"], result["risk"]) for each in every],
        color=ORANGE,
        label=f"sequence runs out with chance {result['risk']:g}",
    )
    for fell, marker, colour, label in (
        (False, "o", "black", "no fall"),
        (True, "X", RED, "falls"),
    ):
        losses = [100 * row["loss"] for row in result["survival"] if bool(row["falls"]) == fell]
        if losses:
            place = [result["horizon"]] * len(losses)
            axes.plot(place, losses, marker, color=colour, label=f"nonlinear plant: {label}")
    axes.set(
        title="Stability map", xlabel="horizon M", ylabel="independent loss, %", ylim=(-2, 100)
    )
    axes.legend(loc="upper left", fontsize="small", frameon=False)


def _falls(axes: Axes, result: Mapping[str, Any]) -> None:
    rows = result["survival"]
    axes.plot([100 * row["loss"] for row in rows], [row["falls"] for row in rows], "o-", color=RED)
    if result["critical_loss"] is not None:
        axes.axvline(100 * result["critical_loss"], color=BLUE, label="critical loss (linear)")
        axes.legend(loc="best", fontsize="small", frameon=False)
    axes.set(
        title="Nonlinear plant, simulated",
        xlabel="independent loss, %",
        ylabel=f"falls in {result['trials']} trials",
        ylim=(-0.04 * result["trials"], 1.04 * result["trials"]),
    )
    axes.locator_params(axis="y", integer=True)


def save_plot(result: Mapping[str, Any], path: Path) -> None:
    """Draw the result of `analyse` in the format that the suffix of `path` names."""
    panels = [_poles, _map, _falls] if result["survival"] else [_poles, _map]
    figure = Figure(figsize=(4.4 * len(panels), 4.4), layout="constrained")
    figure.suptitle(heading(result))
    for axes, draw in zip(figure.subplots(1, len(panels)), panels, strict=True):
        draw(axes, result)
    figure.savefig(path, dpi=120)
