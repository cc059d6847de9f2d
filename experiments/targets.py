"""The final error that a user aims for."""

from lpssim import InputError, units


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
