"""Write the tables of the built-in case. Its readings are simulated, by `thermalblock solve --noise`."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import reduction
from thermalblock._cli.main import main

EXAMPLE = Path(__file__).resolve().parents[1] / "thermalblock" / "example"
ROWS = 100

x, y = (axis.ravel() for axis in np.meshgrid(*[[0.1, 0.3, 0.5, 0.7, 0.9]] * 2))
names = [f"T{number:02}" for number in range(1, len(x) + 1)]
reduction.write_table(
    EXAMPLE / "sensors.csv",
    {"name": names, "x": x, "y": y, "radius": [0.03] * len(x), "accuracy": [1e-3] * len(x)},
)
reduction.write_table(
    EXAMPLE / "probes.csv",
    {"name": ["centre_left", "low_right", "heated_face"], "x": [0.25, 0.8, 0.5], "y": [0.5, 0.2, 0.0]},
)

# The hidden family: both blocks of a column conduct alike.
left, right = np.random.default_rng(0).uniform(0.1, 2.1, (2, ROWS)).round(3)
blocks = {"bottom_left": left, "bottom_right": right, "top_left": left, "top_right": right}
labels = {"condition": [f"simulated {row}" for row in range(1, ROWS + 1)]}
parameters = EXAMPLE / "parameters.csv"
reduction.write_table(
    parameters, labels | {f"conductivity.{name}": values for name, values in blocks.items()}
)

with tempfile.TemporaryDirectory() as folder:
    if status := main(["solve", str(EXAMPLE / "case.toml"), str(parameters), "--noise", "--out", folder]):
        sys.exit(status)
    shutil.copyfile(Path(folder) / "readings.csv", EXAMPLE / "readings.csv")
