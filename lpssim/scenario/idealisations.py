"""The kinds of effect that a real instrument has, and a line that says which of them are off."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from lpssim.scenario.settings import KEYS

#: Each kind, by how the keys of its faults begin.
KINDS = {
    "sensor noise": ("ranging.sd", "velocimeters.sd"),
    "timing faults": ("timing.sample_", "timing.launch_", "timing.channel_", "timing.stamp_"),
    "clock errors": ("clock.", "launcher_clock."),
    "latency": ("timing.latency", "timing.compute_time"),
    "lost readings": ("timing.dropout", "timing.deadline"),
    "ranger bias and scale errors": ("ranging.bias", "ranging.scale_error"),
    "light time": ("ranging.light_time",),
    "exposure": ("ranging.exposure",),
    "launcher errors": ("launch.",),
    "gimbal noise": ("gimbal.sd", "gimbal.spectrum", "gimbal.record"),
    "gimbal drift": ("gimbal.random_walk", "gimbal.drift"),
    "vibration": ("vibration.",),
    "gas": ("chamber.pressure",),
    "stray forces": ("stray.",),
    "tides": ("gravity.tides",),
    "gravity map errors": ("gravity.map_",),
    "initial errors": ("initial.",),
    "walls": ("chamber.size",),
    "collisions": ("particles.collisions",),
}


def idealisations(values_of: Callable[[str], Sequence[Any]], also_on: Iterable[str] = ()) -> str:
    """Return the line that names the kinds of which no fault is on, nor among `also_on`.

    `values_of` gives the values that a key takes, with their defaults filled in.
    """

    def is_on(key: str) -> bool:
        if key.startswith("vibration.") and not any(values_of("vibration.scale")):
            return False
        return KEYS[key].effect.is_fault and any(map(KEYS[key].asks_for_something, values_of(key)))

    on = [*filter(is_on, KEYS), *also_on]
    off = [kind for kind, starts in KINDS.items() if not any(key.startswith(starts) for key in on)]
    if not off:
        return "Every kind of effect is on."
    return f"These effects are off, so a real instrument may do far worse: {', '.join(off)}."
