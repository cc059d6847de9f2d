"""`lpssim examples` and `lpssim keys`, which show what there is to start from."""

import argparse
import shutil
from pathlib import Path

import lpssim
from lpssim import InputError
from lpssim.readers.text import printable
from lpssim.scenario import KEYS, Scenario


def _source() -> Path:
    """Return the examples' folder: within an installed package, or beside it in a clone."""
    package = Path(lpssim.__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def examples(args: argparse.Namespace) -> None:
    folder = Path(args.folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    files = sorted(path for path in _source().iterdir() if path.is_file())
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for source in files:
        target = folder / source.name
        if not (target.exists() or target.is_symlink()):
            shutil.copyfile(source, target)
        elif not target.is_file() or target.read_bytes() != source.read_bytes():
            kept.append(source.name)
    print(printable(f"The examples are in {folder}: {', '.join(path.name for path in files)}."))
    if kept:
        print(f"These were there already with other content, and are kept: {', '.join(kept)}.")


def keys(args: argparse.Namespace) -> None:
    defaults = Scenario()
    for name, key in KEYS.items():
        default = "" if defaults[name] is None else f"default {str(defaults[name]).lower()}"
        facts = ", ".join(filter(None, [key.unit, " | ".join(key.choices), default]))
        print(f"{name:36} {key.meaning}{f' ({facts})' if facts else ''}")
