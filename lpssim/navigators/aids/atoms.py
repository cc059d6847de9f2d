"""Atom interferometers, which measure the first particle's second difference more finely."""

from types import SimpleNamespace
from typing import ClassVar

import numpy as np

from lpssim.arrays import Array
from lpssim.messages import Phases
from lpssim.navigators.aids.aid import EACH_VECTOR, Aid, Recorded


def apply_phases(arc: tuple[Array, ...], phases: Array, datasheet: SimpleNamespace) -> None:
    """Move the first particle's last fix, so that its second difference is that of the atoms.

        x(2T) ← x(2T) + (φ − k [x(2T) − 2 x(T) + x(0)]) / k

    `phases` φ is (member, axis). Where they are known only modulo 2π, the nearest fringe is taken,
    which is the right one while the rangers' second difference is good to well under π / k.
    """
    start_p, middle_p, end_p = (fixes["position_p"][:, 0] for fixes in arc)
    residual = phases - datasheet.wavenumber * (start_p - 2 * middle_p + end_p)
    if datasheet.ambiguity == "rangers":
        residual = (residual + np.pi) % (2 * np.pi) - np.pi
    end_p += residual / datasheet.wavenumber


class Atoms(Aid):
    """Leaves the navigator as it is: the printed methods call `apply_phases` within their cycle."""

    message, dimension = Phases, "atom_sample"
    variables: ClassVar = {
        "epoch": Recorded.epoch("atom_epoch"),
        "phases": Recorded(
            "atom_phase", EACH_VECTOR, "rad", "phase of the interferometer along each platform axis"
        ),
    }
