"""Write three made-up records: a ptp4l log, a trigger's stamps and an accelerometer's log."""

from pathlib import Path

import numpy as np

folder, rng = Path(__file__).parent, np.random.default_rng(0)

line = "ptp4l[{:.3f}]: master offset {:6.0f} s2 freq {:+7.0f} path delay {:7.0f}\n"
rows = np.column_stack([100 + np.arange(200), rng.normal([0, -2400, 810], [30, 20, 4], (200, 3))])
(folder / "ptp4l.log").write_text("".join(line.format(*row) for row in rows))

stamps_ns = 300_000_000 * np.arange(1, 501) + rng.normal(0, 1000, 500)
np.savetxt(folder / "stamps.txt", stamps_ns, "%.0f")

t = np.arange(1500) / 50
shaking = rng.normal([0, 0, 1], 0.01, (len(t), 3)) + 0.02 * np.sin(2 * np.pi * 7 * t)[:, None]
table = np.column_stack([t, shaking])
np.savetxt(folder / "imu.csv", table, "%.3f", ",", header="time_s,ax,ay,az", comments="")
