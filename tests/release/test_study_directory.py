"""`study/` and `v0_2/study/` are what `muq init` wrote in each release, and stay as they are.

Beside each are the names of what its quick run wrote then, and that run's estimates.
tests/test_installed.py holds the shipped experiments against those.
"""

import json
import shutil

import pytest

from tests.helpers import RELEASE, assert_released_files, assert_released_values

QUICK = "--cores", 2, "--configfile", "config/quick.yaml"


def test_the_first_runs_and_gives_the_same_files_and_numbers(run, tmp_path):
    study = shutil.copytree(RELEASE / "study", tmp_path / "study")
    expected = (RELEASE / "outputs.txt").read_text().split()
    planned = run("snakemake", "all", "mnar", "non_normal", "-n", *QUICK, cwd=study).stdout
    assert [name for name in expected if name not in planned] == []
    # These two have a plug-in, claims and both kinds of analysis.
    run("snakemake", *QUICK, "--config", "experiments=[s3, mnar]", cwd=study)
    made = [name for name in expected if name.split("/")[2] in ("s3", "mnar", "report.html")]
    assert len(made) > 40 and [name for name in made if not (study / name).is_file()] == []
    assert_released_values(study / "results/quick", ["s3", "mnar"])


def test_the_second_runs_and_gives_the_same_files_and_numbers(run, tmp_path):
    study = shutil.copytree(RELEASE / "v0_2/study", tmp_path / "study")
    run("snakemake", *QUICK, "--config", "experiments=[non_normal]", cwd=study)
    assert_released_files(study, ["non_normal"])
    assert_released_values(study / "results/quick", ["non_normal"])


@pytest.mark.slow
def test_so_does_every_experiment_of_the_second(run, tmp_path):
    study = shutil.copytree(RELEASE / "v0_2/study", tmp_path / "study")
    outputs = json.loads((RELEASE / "v0_2/outputs.json").read_text())
    every = sorted({name.split("/")[2] for name in outputs} - {"report.html"})
    run("snakemake", "all", *every, *QUICK, cwd=study)
    assert_released_files(study, every)
    assert_released_values(study / "results/quick", every)
