"""The layout that docs/architecture.md describes. `make lint` checks the layers of imports."""

import ast
import pkgutil
import re
import subprocess
import sys

import pytest
from helpers import PACKAGES, ROOT, source_files

ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_the_map_has_one_sentence_for_each_folder():
    the_map = ARCHITECTURE.partition("## Map of the modules")[2].partition("\n## ")[0]
    rows = dict(re.findall(r"(?m)^\| `([\w/]+)/` \| (.*) \|$", the_map))
    assert rows.keys() == {path.parent.relative_to(ROOT).as_posix() for path in source_files()}
    assert [text for text in rows.values() if not text.endswith(".") or ". " in text] == []


def test_the_tests_folders_mirror_the_packages():
    folders = {
        path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/*/**/test_*.py")
    }
    assert [folder for folder in folders if not (ROOT / folder / "__init__.py").exists()] == []
    assert {folder.parts[0] for folder in folders} == set(PACKAGES)


def test_every_function_that_the_manual_names_exists():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    names = set(
        re.findall(
            r"`((?:core|truth|forces|earth|navigators|budget|plan|trajectories|timing(?=\.clocks))(?:\.\w+)+)`",
            pages,
        )
    )
    assert len(names) > 25
    for name in names:
        pkgutil.resolve_name(f"lpssim.{name}")


@pytest.mark.parametrize("folder", ["studies", "benchmarks", "examples"])
def test_the_scripts_import_only_what_exists(folder):
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob(f"{folder}/*.py"))
    imports = [node for tree in trees for node in tree.body if isinstance(node, ast.ImportFrom)]
    assert imports
    for node in imports:
        exec(ast.unparse(node), {})


@pytest.mark.parametrize("package", ["scenario", "readers"])
def test_input_is_checked_without_the_slow_libraries(package):
    modules = [
        m.name for m in pkgutil.iter_modules([ROOT / "lpssim" / package], f"lpssim.{package}.")
    ]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert loaded >= set(modules)
    assert not loaded & {"numba", "pandas", "scipy", "xarray"}


@pytest.mark.slow
def test_a_plain_run_does_not_load_the_budget():
    code = "import sys, experiments.commands.sweep; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    loaded = set(done.stdout.split())
    assert "processes.cosimulation" in loaded
    assert not loaded & {"lpssim.budget", "scipy.interpolate"}


@pytest.mark.parametrize(
    ("heading", "pattern", "most"),
    [
        ("A new timing fault", r"channel_skew", 3),
        ("A new aiding sensor", r"[Aa]ltimeter|class Height", 6),
    ],
)
def test_an_effect_lives_in_the_files_that_the_manual_lists(heading, pattern, most):
    section = ARCHITECTURE.partition(f"### {heading}")[2].partition("\n#")[0]
    listed = set(re.findall(r"(?m)^\d\. `([\w/]+\.py)`", section))
    code = {path: without_prose(path) for path in source_files()}
    found = {p.relative_to(ROOT).as_posix() for p, text in code.items() if re.search(pattern, text)}
    # That module holds the numbers of the first release's streams. A new stream needs none.
    found -= {"lpssim/random_streams.py"}
    if "aiding" in heading:  # an aid needs neither a linear model nor a warning of its own
        found = {path for path in found if not re.search("budget/|filter_limits", path)}
    assert found == listed
    assert len(listed) <= most


def without_prose(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.unparse(tree)


def test_no_line_of_the_manual_starts_with_a_percent_sign():
    """The site takes such a line for a comment, and drops it without a warning."""
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        assert not re.search(r"(?m)^ *%", page.read_text(encoding="utf-8")), page.name
