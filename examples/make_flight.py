"""Write flight.csv: a made-up 20-minute flight, as a GPS logger with 2 m of noise would keep it.

It needs pymap3d, which comes with the tests.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pymap3d

t = np.arange(0, 1201, 4.0)
envelope = np.sin(np.pi * t / t[-1]) ** 2
course = 0.8 + 1.5 * np.sin(2 * np.pi * t / 900)
east, north = np.cumsum(4.0 * 90 * envelope * [np.sin(course), np.cos(course)], axis=1)
noisy = np.array([east, north, 2000 * envelope]) + np.random.default_rng(0).normal(0, 2, (3, 301))
latitude, longitude, height = pymap3d.enu2geodetic(*noisy, 47.0, 8.0, 450.0)
stamps = pd.Timestamp("2025-06-01T09:00") + pd.to_timedelta(t, "s")
columns = {
    "time": stamps.strftime("%Y-%m-%dT%H:%M:%SZ"),
    "latitude": latitude.round(6),
    "longitude": longitude.round(6),
    "height_m": height.round(1),
}
pd.DataFrame(columns).to_csv(Path(__file__).with_name("flight.csv"), index=False)
