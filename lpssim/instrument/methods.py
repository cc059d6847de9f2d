"""The paper's navigation methods: what each recovers, and its default hardware."""

from dataclasses import dataclass

from lpssim import units
from lpssim.errors import InputError

#: The paper's goal for the position error after an hour, m.
TARGET = 10.0


@dataclass(frozen=True)
class Method:
    """A navigation method. Launch velocities are in m/s along the platform's axes."""

    summary: str  # in one line
    order: int
    launch_velocities: tuple[tuple[float, float, float], ...]
    ranging_sd: float
    gimbal_sd: float
    velocimeter_sd: float | None = None  # None: the method has no velocimeters
    finds_rate: bool = False
    finds_attitude: bool = False
    has_reference: bool = False  # it is told V, R and Ω

    @property
    def particles_needed(self) -> int:
        return 3 if self.finds_rate or self.finds_attitude else 1


_SINGLE = ((-0.40, -0.40, -0.99),)

METHODS = {
    "ideal": Method(
        "finds the position from one particle's ranges, and is told the velocity and attitude",
        1,
        _SINGLE,
        1e-6,
        0.0,
        has_reference=True,
    ),
    "1.1": Method(
        "finds position and velocity from one particle's ranges and range rates",
        1,
        _SINGLE,
        1e-6,
        1e-7,
        20e-6,
    ),
    "1.2": Method(
        "is 1.1 with three particles, which also give the platform's rate of turn",
        1,
        ((-0.40, -0.40, -1.55), (-0.40, 0.40, -3.04), (0.40, -0.40, -1.79)),
        1e-6,
        1e-6,
        50e-6,
        finds_rate=True,
    ),
    "1.3": Method(
        "is 1.1 with three particles, which also give the rate of turn and the attitude",
        1,
        ((2.06, -0.29, -4.54), (-1.96, 0.76, -2.00), (0.13, 0.67, 1.15)),
        1e-7,
        1e-5,
        50e-6,
        finds_rate=True,
        finds_attitude=True,
    ),
    "2.1": Method(
        "finds the position from ranges alone, by reading each particle at two ticks",
        2,
        ((1.77, 1.77, 2.37), (1.77, -1.77, 2.05), (-1.77, 1.77, 1.51)),
        1e-6,
        1e-6,
    ),
    "2.2": Method(
        "is 2.1 with three particles in use, which also give the attitude",
        2,
        ((2.94, 2.94, 0.99), (2.94, -2.94, -5.61), (-2.94, 2.94, -2.97)),
        1e-7,
        1e-5,
        finds_attitude=True,
    ),
}


def parse_target(target: float | str, otherwise: str = "") -> float:
    """Return a target in metres, or refuse it. A refusal names what may be given `otherwise`."""
    try:
        metres = units.parse(target, "m")
    except ValueError as error:
        raise InputError(f"--target: {error}") from None
    if metres <= 0:
        choice = f", or {otherwise}" if otherwise else ""
        raise InputError(f"--target: it must be positive; give a length like '10 m'{choice}")
    return metres
