"""The paper's navigation methods: what each recovers, and its default hardware."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """A navigation method. Launch velocities are in m/s along the platform's axes."""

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
    "ideal": Method(1, _SINGLE, 1e-6, 0.0, has_reference=True),
    "1.1": Method(1, _SINGLE, 1e-6, 1e-7, 20e-6),
    "1.2": Method(
        1,
        ((-0.40, -0.40, -1.55), (-0.40, 0.40, -3.04), (0.40, -0.40, -1.79)),
        1e-6,
        1e-6,
        50e-6,
        finds_rate=True,
    ),
    "1.3": Method(
        1,
        ((2.06, -0.29, -4.54), (-1.96, 0.76, -2.00), (0.13, 0.67, 1.15)),
        1e-7,
        1e-5,
        50e-6,
        finds_rate=True,
        finds_attitude=True,
    ),
    "2.1": Method(2, ((1.77, 1.77, 2.37), (1.77, -1.77, 2.05), (-1.77, 1.77, 1.51)), 1e-6, 1e-6),
    "2.2": Method(
        2,
        ((2.94, 2.94, 0.99), (2.94, -2.94, -5.61), (-2.94, 2.94, -2.97)),
        1e-7,
        1e-5,
        finds_attitude=True,
    ),
}
