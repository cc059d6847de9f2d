"""The altimeter reads the height above the ellipsoid, at its own rate."""

import itertools

from lpssim.core.strapdown import vertical
from lpssim.messages import Height
from lpssim.random_streams import Source
from lpssim.units import to_ps
from processes.events import AID, At, Process
from processes.probe import Probe


def altimeter(probe: Probe) -> Process:
    env, keys = probe.env, probe.scenario.altimeter
    bias = keys.bias * probe.fixed_errors(Source.ALTIMETER_BIAS)
    period_ps, latency_ps = to_ps(1 / keys.rate), to_ps(keys.latency)
    noises = probe.noise(Source.ALTIMETER, keys.sd)
    for time_ps, noise in zip(itertools.count(period_ps, period_ps), noises):
        yield At(env, time_ps, AID)
        reading = Height(time_ps, vertical(probe.state().position)[1] + bias + noise)
        arrival = At(env, time_ps + latency_ps, AID, reading)
        arrival.callbacks.append(lambda event: probe.send(event.value))
