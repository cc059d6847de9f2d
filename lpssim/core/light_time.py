"""The time that light takes between a particle and a sensor.

A two-way reading that is received at t left the particle at t − τ, where τ = d/c for that sensor's
own distance d. It is the range d, or the rate d′, of that earlier instant. For a particle at x with
the velocity v and the acceleration a against the platform, and the line of sight n:

    d′ = n · v,    d″ = n · a + (v² − d′²) / d

The paper takes light as instantaneous.
"""

from lpssim.core.free_flight import Kinematics
from lpssim.core.jit import helper
from lpssim.core.vectors import Vec, dot, sub

SPEED_OF_LIGHT = 299_792_458.0  # m/s


@helper
def light_time_errors(seen_p: Kinematics, falling_p: Vec, sensor_p: Vec) -> tuple[float, float]:
    """Return what the light time adds to a sensor's range, −τ d′, and to its rate, −τ d″.

    The next term is τ² d″ / 2 in the range: 5e-15 m for a sensor 10 m away, and 5 nm at 10 km.
    """
    line = sub(seen_p.position, sensor_p)
    along, speed_squared = dot(line, seen_p.velocity), dot(seen_p.velocity, seen_p.velocity)
    across_squared = speed_squared - along**2 / dot(line, line)
    return -along / SPEED_OF_LIGHT, -(dot(line, falling_p) + across_squared) / SPEED_OF_LIGHT
