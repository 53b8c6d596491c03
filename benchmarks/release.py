"""This version against 0.1, which is taken from the clone's history."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.measuring import ROOT, python, report, require_same

_RELEASE = "0b59538"


@contextmanager
def _two_studies() -> Iterator[dict[str, Path]]:
    """Each version's code, with the configs of 0.1 and no compiled kernels."""
    stored = subprocess.run(["git", "archive", _RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as folder:
        places = {name: Path(folder, name) for name in ("then", "now")}
        for place in places.values():
            with tarfile.open(fileobj=io.BytesIO(stored.stdout)) as archive:
                archive.extractall(place)
        for name in ("muq", "workflow", "Snakefile"):
            (places["now"] / name).rename(Path(folder, name))
            (places["now"] / name).symlink_to(ROOT / name)
        yield places


def _run(place: Path, *targets: str) -> tuple[float, float, pd.DataFrame]:
    """Wall and CPU seconds, and every estimate."""
    variables = {"PYTHONPATH": str(place), "MUQ_CACHE_DIR": str(place / "cache")}
    wall, cpu, _ = python("-m", "snakemake", *targets, "--cores", 2, cwd=place, **variables)
    paths = sorted(place.glob("results/*/replicates.parquet"))
    return wall, cpu, pd.concat({path.parent.name: pd.read_parquet(path) for path in paths})


def _seconds(estimates: pd.DataFrame) -> pd.Series:
    """By method."""
    first = estimates["term"].groupby(level=0).transform("first") == estimates["term"]
    return estimates[first].groupby("method", observed=True)["seconds"].sum()


def _require_same(then: pd.DataFrame, now: pd.DataFrame) -> None:
    """Rounding can send a rare chain another way, and then only its Monte Carlo error holds."""
    gaps = (then["value"].fillna(-1) - now["value"].fillna(-1)).abs().to_numpy()
    require_same("estimates", gaps, 0, 1e-6 + 6 * then["mcse"].fillna(0).to_numpy())
    print(f"  {(gaps > 1e-6).sum():,} of {len(gaps):,} estimates differ by more than 1e-6")


def oracle() -> None:
    """the oracle of Experiment S1, with two covariates"""
    with _two_studies() as places:
        found = {}
        for name, place in places.items():
            path = place / "config/experiments/s1.yaml"
            cheap = {"methods": {"deletion": None}, "paper_methods": None, "claims": None}
            config = yaml.safe_load(path.read_text()) | cheap | {"figures": [], "analysis": {}}
            path.write_text(yaml.safe_dump({k: v for k, v in config.items() if v is not None}))
            found[name] = _run(place, "s1")[2]
    _require_same(found["then"], found["now"])
    then, now = (one[one["method"] == "oracle"]["seconds"].mean() for one in found.values())
    report("oracle", f"{now * 1e6:.0f} against {then * 1e6:.0f} µs", then / now, 10)


def study_then_and_now() -> None:
    """the full study of 0.1 from nothing, on two cores"""
    with _two_studies() as places:
        (_, slow, then), (wall, fast, now) = map(_run, places.values())
    _require_same(then, now)
    report("CPU time", f"{fast:.0f} against {slow:.0f} s; {wall:.0f} s in all", slow / fast, 2)
    parts = pd.DataFrame({"0.1": _seconds(then), "now": _seconds(now)})
    parts.loc["all else"] = [slow, fast] - parts.sum()
    print(parts.round(1).to_string())
