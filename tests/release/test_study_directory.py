"""`study/` is what `muq init` wrote at commit 0b59538, and stays as it is.

`outputs.txt` lists what its quick run wrote then, and `values.parquet` holds that run's estimates.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

HERE = Path(__file__).parent


def test_it_runs_and_gives_the_same_files_and_numbers(run, tmp_path):
    study = shutil.copytree(HERE / "study", tmp_path / "study")
    assert "No mistakes found" in run("muq", "check", cwd=study).stdout
    targets = "all", "mnar", "non_normal"
    run("snakemake", *targets, "--cores", 2, "--configfile", "config/quick.yaml", cwd=study)
    expected = (HERE / "outputs.txt").read_text().split()
    assert [name for name in expected if not (study / name).is_file()] == []
    for name, released in pd.read_parquet(HERE / "values.parquet").groupby("experiment"):
        found = pd.read_parquet(study / f"results/quick/{name}/replicates.parquet")
        for key in ("replicate", "method", "term"):
            assert list(found[key]) == list(released[key])
        assert list(found["value"]) == pytest.approx(
            list(released["value"]), rel=1e-4, abs=1e-5, nan_ok=True
        ), name
