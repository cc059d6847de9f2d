"""When events happen: a scenario's clocks and jitters, checked so that none can swap order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpssim.arrays import Array
from lpssim.errors import InputError
from lpssim.instrument.description import Instrument
from lpssim.scenario import Scenario
from lpssim.timing.clocks import NOISE_KEYS, Clock, make_clock
from lpssim.timing.jitter import SIGMAS, Jitter, make_jitter
from lpssim.units import PS_PER_S, show

#: For each event with a jitter: the keys of its mean, its SD and its shape, under `timing`.
JITTER_KEYS = {
    "launch": ("launch_delay", "launch_jitter", "launch_shape"),
    "sample": ("sample_delay", "sample_jitter", "sample_shape"),
    "latency": ("latency", "latency_jitter", "latency_shape"),
}


@dataclass(frozen=True)
class Timeline:
    """The timing faults of a scenario, in seconds."""

    launch: Jitter
    sample: Jitter
    latency: Jitter
    clock: Clock
    launcher_clock: Clock | None
    channel_delays: Array
    channel_reach: float  # no sensor reads further than this from the trigger
    warnings: tuple[str, ...]

    @property
    def longest_wait(self) -> float:
        """The latest that readings which are not lost can arrive after their tick."""
        sampled = self.sample.mean + self.sample.bounds()[1] + self.channel_reach
        return max(sampled, 0.0) + self.latency.mean + self.latency.bounds()[1]

    def gap_keys(self, scenario: Scenario) -> list[str]:
        """Return the scenario's keys that can leave the navigator without an epoch's readings."""
        deadline = scenario.timing.deadline
        causes = {
            "timing.dropout": scenario.timing.dropout,
            "timing.deadline": deadline is not None and deadline < self.longest_wait,
            "chamber.size": scenario.chamber.size,
        }
        return [key for key, can in causes.items() if can]

    def derived_keys(self) -> dict[str, Any]:
        """Return the keys whose values may have come from a file, a datasheet or a preset."""
        found: dict[str, Any] = {}
        for event, (mean, sd, _) in JITTER_KEYS.items():
            jitter = getattr(self, event)
            found |= {f"timing.{mean}": jitter.mean, f"timing.{sd}": jitter.sd}
        for name in ("clock", "launcher_clock"):
            if clock := getattr(self, name):
                keys = ("frequency_offset", "drift", *NOISE_KEYS)
                found |= {f"{name}.{key}": getattr(clock, key) for key in keys}
        return found


def _check_order(
    scenario: Scenario, line: Timeline, instrument: Instrument, duration: float
) -> None:
    """Refuse faults that could swap two launches or two triggers, or read a particle unlaunched."""
    timing, apart = scenario.timing, 0.0
    if line.launcher_clock:
        t = np.linspace(0, duration, 100)
        apart = np.abs(line.clock.steady_phase(t) - line.launcher_clock.steady_phase(t)).max()
        apart += line.clock.wander(duration) + line.launcher_clock.wander(duration)
    (launch_low, launch_high), (sample_low, sample_high) = (
        line.launch.bounds(),
        line.sample.bounds(),
    )
    channels = {
        "timing.channel_skew": SIGMAS * timing.channel_skew,
        "timing.channel_jitter": SIGMAS * timing.channel_jitter,
        "timing.channel_delays": np.abs(line.channel_delays).max(),
    }
    launch_span = {"timing.launch_jitter": launch_high - launch_low, "launcher_clock": apart}
    sample_span = {k: 2 * v for k, v in channels.items()}
    sample_span["timing.sample_jitter"] = sample_high - sample_low
    shortening = channels | {
        "timing.launch_delay": line.launch.mean,
        "timing.launch_jitter": launch_high,
        "timing.sample_delay": -line.sample.mean,
        "timing.sample_jitter": -sample_low,
        "launcher_clock": apart,
    }
    between = scenario.interval / instrument.triggers
    between_key = (
        "interval, or reduce ranging.fixes_per_flight" if instrument.triggers > 1 else "interval"
    )
    first_age = instrument.ages[0] * between + instrument.lead_ps / PS_PER_S
    first_key = "navigator.launch_lead" if instrument.launch_fix else between_key
    rules = [
        (launch_span, scenario.interval, "launches would swap order", "interval"),
        (sample_span, between, "samples would swap order", between_key),
        (shortening, first_age, "a particle would be read before its launch", first_key),
    ]
    for event in ("launch", "sample"):
        delay = {f"timing.{event}_delay": abs(getattr(line, event).mean)}
        rules.append((delay, scenario.interval, f"a {event} would swap epochs", "interval"))
    for parts, room, harm, room_key in rules:
        room *= 0.98  # a clock may run 2 % fast
        if sum(parts.values()) >= room:
            raise InputError(
                f"{max(parts, key=parts.__getitem__)}: so large that {harm} (events move by up to "
                f"{show(sum(parts.values()), 's')}, with room for {show(room, 's')}); "
                f"reduce it or raise {room_key}"
            )


def make_timeline(scenario: Scenario, instrument: Instrument, duration: float) -> Timeline:
    """Return the scenario's timing faults, with its files read."""
    timing, jitters = scenario.timing, {}
    for event, (*sizes, shape) in JITTER_KEYS.items():
        mean, sd = (getattr(timing, k) if k in timing.model_fields_set else None for k in sizes)
        jitters[event] = make_jitter(
            getattr(timing, shape),
            f"timing.{shape}",
            mean,
            sd,
            scenario.interval / (instrument.triggers if event == "sample" else 1),
            event == "latency",
        )
    warnings = [jitter.warning for jitter in jitters.values()]
    latency = jitters["latency"]
    if latency.mean + max(latency.bounds()[0], -3 * latency.sd) < -1e-12:
        warnings.append("timing.latency_jitter: draws below zero arrive at once, raising the mean")

    clock, warning = make_clock(scenario.clock, "clock", scenario.interval, duration)
    warnings.append(warning)
    own, launcher_clock = scenario.launcher_clock, None
    # Any key of the launcher's clock asks for one, unless `separate` says otherwise.
    if own.separate if "separate" in own.model_fields_set else own.model_fields_set:
        launcher_clock, warning = make_clock(own, "launcher_clock", scenario.interval, duration)
        warnings.append(warning)

    given = timing.channel_delays
    delays = np.zeros(instrument.channels) if given is None else np.array(given, float)
    if len(delays) != instrument.channels:
        raise InputError(f"timing.channel_delays: give {instrument.channels}, one for each sensor")
    if timing.stamp_resolution > scenario.interval / 10:
        raise InputError("timing.stamp_resolution: it is over a tenth of the interval; reduce it")
    line = Timeline(
        **jitters,
        clock=clock,
        launcher_clock=launcher_clock,
        channel_delays=delays,
        channel_reach=np.abs(delays).max() + SIGMAS * (timing.channel_skew + timing.channel_jitter),
        warnings=tuple(filter(None, warnings)),
    )
    _check_order(scenario, line, instrument, duration)
    return line
