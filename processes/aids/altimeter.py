"""The altimeter reads the height above the ellipsoid, at its own rate."""

import itertools
import math
import operator

from lpssim.earth.geodesy import vertical
from lpssim.messages import Height
from lpssim.random_streams import wandering
from lpssim.units import to_ps
from processes.events import AID, At, Process
from processes.probe import Probe


def sensor(probe: Probe) -> Process:
    """Read the height with its errors once in each true period, and send it after the latency."""
    env, keys = probe.env, probe.scenario.altimeter
    bias = keys.bias * probe.fixed_errors("altimeter.bias")
    period_ps, latency_ps = to_ps(1 / keys.rate), to_ps(keys.latency)
    noises = probe.noise("altimeter.sd", keys.sd)
    if keys.wander:
        decay = math.exp(-1 / (keys.rate * keys.wander_time))
        wanders = wandering(probe.noise("altimeter.wander", keys.wander), decay)
        noises = map(operator.add, noises, wanders)
    for time_ps, noise in zip(itertools.count(period_ps, period_ps), noises):
        yield At(env, time_ps, AID)
        _, height = vertical(probe.state().position)
        arrival = At(env, time_ps + latency_ps, AID, Height(time_ps, height + bias + noise))
        arrival.callbacks.append(lambda event: probe.send(event.value))
