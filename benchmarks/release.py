"""This version against 0.1, which is taken from the clone's history."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import yaml

from benchmarks.measuring import ROOT, python, report, require_same

_RELEASE = "0b59538"
_KEPT = "format_version", "replicates", "grid", "data", "amputation"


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


class Run(NamedTuple):
    cpu: float
    estimates: pd.DataFrame
    timings: pd.DataFrame


def _run(place: Path, *targets: str) -> Run:
    variables = {"PYTHONPATH": str(place), "MUQ_CACHE_DIR": str(place / "cache")}
    _, cpu, _ = python("-m", "snakemake", *targets, "--cores", 1, cwd=place, **variables)
    tables = (
        pd.concat(map(pd.read_parquet, sorted(place.glob(f"results/*/{name}.parquet"))))
        for name in ("replicates", "timings")
    )
    return Run(cpu, *tables)


def _require_same(then: pd.DataFrame, now: pd.DataFrame) -> None:
    """Rounding can send a rare chain another way, and then only its Monte Carlo error holds."""
    gaps = (then["value"].fillna(-1) - now["value"].fillna(-1)).abs().to_numpy()
    require_same("estimates", gaps, 0, 1e-6 + 6 * then["mcse"].fillna(0).to_numpy())
    print(f"  {(gaps > 1e-6).sum():,} of {len(gaps):,} estimates differ by more than 1e-6")


def oracle() -> None:
    """the oracle on the tables of Experiment S1, with both covariates as candidates"""
    with _two_studies() as places:
        for place in places.values():
            path = place / "config/experiments/s1.yaml"
            config = {k: v for k, v in yaml.safe_load(path.read_text()).items() if k in _KEPT}
            path.write_text(yaml.safe_dump(config | {"methods": {"deletion": None}, "figures": []}))
        runs = [_run(place, "s1") for place in places.values()]
    _require_same(*(run.estimates for run in runs))
    then, now = (run.timings.query("method == 'oracle'")["seconds"].mean() for run in runs)
    report("oracle", f"{now * 1e6:.0f} against {then * 1e6:.0f} µs", then / now, 10)


def study_then_and_now() -> None:
    """the full study of 0.1 from nothing: both versions at once, so that they share the noise"""
    with _two_studies() as places, ProcessPoolExecutor(2) as pool:
        then, now = pool.map(_run, places.values())
    _require_same(then.estimates, now.estimates)
    report("CPU time", f"{now.cpu:.0f} against {then.cpu:.0f} s", then.cpu / now.cpu, 2)
    parts = pd.DataFrame(
        {
            name: run.timings.groupby("method")["seconds"].sum()
            for name, run in (("0.1", then), ("now", now))
        }
    )
    parts.loc["all else"] = [then.cpu, now.cpu] - parts.sum()
    print(parts.round(1).to_string())
