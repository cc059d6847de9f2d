"""From a scenario's timing keys to its timeline, in which no fault may swap two events."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpssim.errors import InputError
from lpssim.instrument.description import Instrument
from lpssim.scenario import Scenario
from lpssim.scenario.timing_keys import NOISE_KEYS
from lpssim.timing.clocks import MOST_RATE_ERROR, Clock, MadeClock, make_clock
from lpssim.timing.jitter import Binned, Distribution, Normal, make_distribution
from lpssim.timing.offsets import Delay, Event, Exposure, Jitter, Offset, Skew, total_bounds
from lpssim.units import PS_PER_S, show

#: The keys, under `timing`, of each distribution's mean, SD and shape.
_DISTRIBUTION_KEYS = {
    "launch": ("launch_delay", "launch_jitter", "launch_shape"),
    "sample": ("sample_delay", "sample_jitter", "sample_shape"),
    "latency": ("latency", "latency_jitter", "latency_shape"),
}
#: A latency that is below zero this many SDs from its mean is so too rarely to move that mean.
_RARE = 3
#: The instants at which two clocks' steady phases, which are parabolas, are compared.
_COMPARISONS = 100


def _offsets(
    scenario: Scenario, instrument: Instrument, distributions: dict[str, Distribution]
) -> list[Offset]:
    """Return how each timing fault moves events. A new fault of this sort is one more entry."""
    timing, triggers = scenario.timing, instrument.triggers
    launch, sample, latency = (distributions[name] for name in ("launch", "sample", "latency"))
    channel_delays = np.array(timing.channel_delays or [0.0] * instrument.channels)
    return [
        Delay("timing.channel_delays", Event.CHANNEL, channel_delays),
        Skew("timing.channel_skew", Event.CHANNEL, timing.channel_skew),
        Jitter("timing.channel_jitter", Event.CHANNEL, timing.channel_jitter, Normal(), triggers),
        Delay("timing.launch_delay", Event.LAUNCH, launch.mean),
        Jitter("timing.launch_jitter", Event.LAUNCH, launch.sd, launch.shape, is_stamped=True),
        Delay("timing.sample_delay", Event.SAMPLE, sample.mean),
        Jitter(
            "timing.sample_jitter", Event.SAMPLE, sample.sd, sample.shape, triggers, is_stamped=True
        ),
        Delay("timing.latency", Event.DELIVERY, latency.mean),
        Jitter("timing.latency_jitter", Event.DELIVERY, latency.sd, latency.shape),
    ]


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The timing faults of a scenario, in seconds."""

    offsets: dict[str, Offset]  # by key, those of size zero too
    clock: Clock
    launcher_clock: Clock | None
    exposure: Exposure
    #: The keys whose values may have come from a file, a datasheet or a preset.
    derived_keys: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def on(self, event: Event) -> list[Offset]:
        """Return the offsets that move an event at all."""
        return [
            each for each in self.offsets.values() if each.event is event and any(each.bounds())
        ]

    def delay(self, event: Event) -> float:
        """Return the mean offset of a launch, a sample or a delivery."""
        return sum(float(each.seconds) for each in self.on(event) if isinstance(each, Delay))

    def jitter(self, key: str) -> Jitter:
        """Return the offset of a key that is a jitter."""
        offset = self.offsets[key]
        assert isinstance(offset, Jitter)
        return offset

    def reading_bounds(self) -> dict[str, tuple[float, float]]:
        """Return, by key, the earliest and the latest that it has a sensor see the particles."""
        offsets = self.on(Event.CHANNEL) + self.on(Event.SAMPLE)
        exposed = {"ranging.exposure": self.exposure.bounds()}
        return {each.key: each.bounds() for each in offsets} | exposed

    @property
    def reading_window(self) -> tuple[float, float]:
        """The earliest and the latest after its due instant that a trigger's sensors see."""
        earliest, latest = zip(*self.reading_bounds().values(), strict=True)
        return sum(earliest), sum(latest)

    @property
    def longest_wait(self) -> float:
        """The latest that readings which are not lost can arrive after their tick."""
        _, last_read = self.reading_window
        return max(last_read, 0.0) + total_bounds(self.on(Event.DELIVERY))[1]


def _distributions(scenario: Scenario, instrument: Instrument) -> dict[str, Distribution]:
    timing, found = scenario.timing, {}
    for name, (*sizes, shape) in _DISTRIBUTION_KEYS.items():
        mean, sd = (getattr(timing, k) if k in timing.model_fields_set else None for k in sizes)
        spacing = scenario.interval / (instrument.triggers if name == "sample" else 1)
        found[name] = make_distribution(
            getattr(timing, shape), f"timing.{shape}", mean, sd, spacing, positive=name == "latency"
        )
    return found


def _clocks(scenario: Scenario, duration: float) -> dict[str, MadeClock]:
    """Return the clocks, by the names of their tables."""
    own, names = scenario.launcher_clock, ["clock"]
    # Any key of the launcher's clock asks for one, unless `separate` says otherwise.
    if own.separate if "separate" in own.model_fields_set else own.model_fields_set:
        names.append("launcher_clock")
    return {n: make_clock(getattr(scenario, n), n, scenario.interval, duration) for n in names}


def make_timeline(
    scenario: Scenario, instrument: Instrument, duration: float, highest_frequency: float
) -> Timeline:
    """Return the scenario's timing faults, with its files read.

    An exposure must resolve the platform's motion up to its `highest_frequency` (Hz).
    """
    distributions, clocks = _distributions(scenario, instrument), _clocks(scenario, duration)
    timing = scenario.timing
    if timing.channel_delays is not None and len(timing.channel_delays) != instrument.channels:
        raise InputError(f"timing.channel_delays: give {instrument.channels}, one for each sensor")
    if timing.stamp_resolution > scenario.interval / 10:
        raise InputError("timing.stamp_resolution: it is over a tenth of the interval; reduce it")

    parts: list[Distribution | MadeClock] = [*distributions.values(), *clocks.values()]
    warnings = [text for part in parts for text in part.warnings]
    latency = distributions["latency"]
    if latency.mean + latency.sd * max(latency.shape.bounds()[0], -_RARE) < -1 / PS_PER_S:
        warnings.append("timing.latency_jitter: draws below zero arrive at once, raising the mean")

    derived: dict[str, Any] = {"launcher_clock.separate": "launcher_clock" in clocks}
    for name, (mean, sd, shape) in _DISTRIBUTION_KEYS.items():
        derived[f"timing.{mean}"] = distributions[name].mean
        derived[f"timing.{sd}"] = distributions[name].sd
        if isinstance(distributions[name].shape, Binned):
            derived[f"timing.{shape}.kind"] = "histogram"
    for name, made in clocks.items():
        for key in ("frequency_offset", "drift", "record_interval", *NOISE_KEYS):
            derived[f"{name}.{key}"] = getattr(made.clock, key)
    return Timeline(
        offsets={each.key: each for each in _offsets(scenario, instrument, distributions)},
        clock=clocks["clock"].clock,
        launcher_clock=clocks["launcher_clock"].clock if "launcher_clock" in clocks else None,
        exposure=Exposure(scenario.ranging.exposure, highest_frequency),
        derived_keys=derived,
        notes=tuple(text for part in parts for text in part.notes),
        warnings=tuple(warnings),
    )


def _clocks_apart(timeline: Timeline, duration: float) -> float:
    """Return a bound on how far the launcher's clock gets from the other."""
    clock, launcher_clock = timeline.clock, timeline.launcher_clock
    if launcher_clock is None:
        return 0.0
    t = np.linspace(0, duration, _COMPARISONS)
    steadily = np.abs(clock.steady_phase(t) - launcher_clock.steady_phase(t)).max()
    return steadily + clock.wander(duration) + launcher_clock.wander(duration)


def _check(moves: dict[str, float], room: float, harm: str, room_key: str) -> None:
    """Refuse `moves`, by key, that together use up the `room` between two events."""
    room *= 1 - MOST_RATE_ERROR  # a fast clock shortens it
    if sum(moves.values()) >= room:
        raise InputError(
            f"{max(moves, key=moves.__getitem__)}: so large that {harm} (events move by up to "
            f"{show(sum(moves.values()), 's')}, with room for {show(room, 's')}); "
            f"reduce it or raise {room_key}"
        )


def check_order(timeline: Timeline, instrument: Instrument, duration: float) -> None:
    """Refuse faults that could swap two launches or two triggers, or read a particle unlaunched."""
    clocks = {"launcher_clock": _clocks_apart(timeline, duration)}
    of_launches = {each.key: each.bounds() for each in timeline.on(Event.LAUNCH)}
    of_samples = timeline.reading_bounds()

    interval, between_triggers = instrument.interval, instrument.interval / instrument.triggers
    between_key = "interval"
    if instrument.triggers > 1:
        between_key = "interval, or reduce ranging.fixes_per_flight"

    spans = {key: high - low for key, (low, high) in of_launches.items()}
    _check(spans | clocks, interval, "launches would swap order", "interval")
    spans = {key: high - low for key, (low, high) in of_samples.items()}
    _check(spans, between_triggers, "samples would swap order", between_key)

    late_launch = {key: high for key, (_, high) in of_launches.items()}
    early_sample = {key: -low for key, (low, _) in of_samples.items()}
    _check(
        late_launch | early_sample | clocks,
        instrument.ages[0] * between_triggers + instrument.lead,
        "a particle would be read before its launch",
        "navigator.launch_lead" if instrument.launch_fix else between_key,
    )
    for event in (Event.LAUNCH, Event.SAMPLE, Event.CHANNEL):
        delays = {d.key: abs(d.bounds()[1]) for d in timeline.on(event) if isinstance(d, Delay)}
        _check(delays, interval, f"a {event.value} would swap epochs", "interval")
