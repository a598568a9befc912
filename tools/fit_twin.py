"""Fits the plant `twin` to the first half of the paper's recording, and to the paper's table.

    python tools/fit_twin.py RECORDING > twipr_description/twipr_description/plants/twin.yaml

It takes about three minutes on two cores.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from joblib import Parallel, delayed

from twipr.identification.likeness.measure import measure
from twipr.identification.likeness.paper import agrees_with_paper, paper_misfit, paper_ranges
from twipr.identification.likeness.replica import Replica, measured_values, replica_of
from twipr.identification.likeness.search import Budget, Range, search
from twipr.identification.likeness.statistics import statistics
from twipr.recordings.readers import read_recordings
from twipr_description.plant import FORMAT, Plant, load_plant

# Between robots that match the recording alone, and stand under both presets. Searches that start
# from the published values end further off than 1.6.
START = {
    "backlash": 0.049, "bearing_friction": 0.011, "backlash_friction": 0.0012,
    "motor_inertia": 0.0014, "coulomb_voltage": 0.4, "viscous_friction": 0.0017, "com_height": 0.11,
    "pitch_inertia": 0.0024, "gyro_lag": 0.0047, "gyro_running_noise": 0.034,
    "torsion_frequency": 12.0, "torsion_damping": 0.89, "mount_frequency": 16.0,
    "mount_damping": 0.095, "sense_time": 0.0016, "battery_resistance": 0.32, "body_mass": 0.66,
}  # fmt: skip
FREE = paper_ranges() | {"battery_resistance": Range(0, 1.2), "body_mass": Range(0.58, 0.72)}
BUDGET = Budget(generations=100, runs=4, enough=0.0, scouts=0, first_step=0.06)
SEARCHES = 4
SEEDS = range(10_000, 10_050)  # Figures are reported on others.


def fitted(replica: Replica, base: Plant, seed: int) -> tuple[float, Plant]:
    """A search's plant, and its distance from the first half; infinite if it fails the table."""
    wanted = statistics(replica.log.halves()[0])
    _, plant = search(replica, wanted, base, FREE, BUDGET, seed, also=paper_misfit)
    distance, agrees = measure(replica, [plant], SEEDS).median(0), agrees_with_paper(plant, SEEDS)
    print(f"search {seed}: distance {distance:.2f}, agrees: {agrees}", file=sys.stderr)
    return distance if agrees else float("inf"), plant


def main(path: Path) -> None:
    """Print the plant file."""
    (recording,) = read_recordings(path)
    replica = replica_of(recording)
    # The recorded robot wrote its motors first, and then read its sensors.
    held = measured_values(recording, replica.log) | {"write_time": 0.0}
    held["sample_time"] = round(float(np.nanmedian(recording.balancing()["read_time"])), 4)
    base = replace(load_plant("brick"), **held, **START)
    found = Parallel(-1)(delayed(fitted)(replica, base, seed) for seed in range(SEARCHES))
    distance, plant = min(found, key=lambda each: each[0])
    if distance == float("inf"):
        sys.exit("no search agrees with the paper's table")
    print(
        "# The paper's robot, fitted to its recording and its table by tools/fit_twin.py. SI units."
    )
    values = {name: float(getattr(plant, name)) for name in (*FREE, *held)}
    print(yaml.safe_dump({"format": FORMAT, "base": "brick"} | values, sort_keys=False), end="")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
