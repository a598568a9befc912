"""A recording above simulated runs, and their spectra on top of each other."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from twipr.identification.likeness.statistics import Log
from twipr.recordings.recording import Array

SHOWN_TIME = 20.0  # s
SEGMENT = 64  # cycles in each segment of a spectrum
SIGNALS = (("gyro", "rad/s"), ("motor rate", "rad/s"), ("voltage", "V"))
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")


def _signals(log: Log) -> list[Array]:
    return [log.gyro[1:], np.diff(log.motor) / log.period, log.voltage[1:]]


def save_plot(recorded: Log, simulated: Mapping[str, Log], path: Path) -> None:
    """Draw in the format that the suffix of `path` names. `simulated` holds a run for each name."""
    rows = [("recorded", recorded, "black")]
    for place, (name, log) in enumerate(simulated.items()):
        # Matplotlib would take a dollar sign in a file's name for mathematics.
        rows.append((f"{name}, simulated".replace("$", r"\$"), log, COLOURS[place % len(COLOURS)]))
    figure = Figure(figsize=(14, 3.2 + 1.7 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows) + 1, len(SIGNALS), height_ratios=[*[1] * len(rows), 1.9])
    for row, (name, log, colour) in enumerate(rows):
        for column, values in enumerate(_signals(log)):
            axes, shown = panels[row, column], values[: round(SHOWN_TIME / log.period)]
            axes.plot(log.period * np.arange(len(shown)), shown, color=colour, linewidth=0.7)
            axes.set(xlabel="time, s", ylabel=", ".join(SIGNALS[column]))
            axes.sharey(panels[0, column])
            spectrum = welch(values, 1 / log.period, nperseg=SEGMENT)
            panels[-1, column].semilogy(*spectrum, color=colour)
        panels[row, 0].set_title(name, loc="left", color=colour)
    for axes, (signal, unit) in zip(panels[-1], SIGNALS, strict=True):
        axes.set(xlabel="frequency, Hz", ylabel=f"power of the {signal}, ({unit})² / Hz")
    panels[-1, 0].set_title("spectra, in the same colours", loc="left")
    figure.savefig(path, dpi=110)
