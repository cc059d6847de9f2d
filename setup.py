"""Put the examples into the built package, for `lpssim examples`. setup.cfg has all else."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithExamples(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:  # in a clone they are found where they are
            target = Path(self.build_lib, "lpssim", "examples")
            target.mkdir(parents=True, exist_ok=True)
            for path in filter(Path.is_file, Path("examples").iterdir()):
                shutil.copyfile(path, target / path.name)


setup(cmdclass={"build_py": BuildWithExamples})
