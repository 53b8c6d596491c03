"""The versions that `make` installs, against the Python that the README asks for."""

import re
import tomllib
from importlib.metadata import distributions
from pathlib import Path

from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]


def test_every_pinned_version_installs_on_the_oldest_python():
    """A pin that needs Python 3.11.5 would stop `make` on Debian 12, which has 3.11.2."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    oldest_python = project["requires-python"].removeprefix(">=")
    pins = re.findall(r"(?m)^(\S+)==([^\s;]+)", (ROOT / "constraints.txt").read_text())
    pinned = {(canonicalize_name(name), version) for name, version in pins}
    pythons_by_package = {
        package.name: SpecifierSet(package.metadata.get("Requires-Python", ""))
        for package in distributions()
        if (canonicalize_name(package.name), package.version) in pinned
    }
    assert pythons_by_package
    too_new = [name for name, pythons in pythons_by_package.items() if oldest_python not in pythons]
    assert too_new == []
