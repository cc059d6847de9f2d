"""`lpssim keys`."""

import argparse

from lpssim.scenario import KEYS, Scenario


def run(args: argparse.Namespace) -> None:
    defaults = Scenario()
    for name, key in KEYS.items():
        default = "" if defaults[name] is None else f"default {str(defaults[name]).lower()}"
        facts = ", ".join(filter(None, [key.unit, " | ".join(key.choices), default]))
        print(f"{name:36} {key.meaning}{f' ({facts})' if facts else ''}")
