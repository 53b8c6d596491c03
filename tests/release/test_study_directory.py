"""`study/` is what `muq init` wrote at commit 0b59538, and stays as it is.

`outputs.txt` lists what its quick run wrote then, and `values.parquet` holds that run's estimates.
"""

import shutil
from pathlib import Path

import pytest

from muq.template import create_study
from tests.helpers import assert_released_values, run_jobs

HERE = Path(__file__).parent
QUICK = "--cores", 2, "--configfile", "config/quick.yaml"


def test_it_runs_and_gives_the_same_files_and_numbers(run, tmp_path):
    study = shutil.copytree(HERE / "study", tmp_path / "study")
    expected = (HERE / "outputs.txt").read_text().split()
    planned = run("snakemake", "all", "mnar", "non_normal", "-n", *QUICK, cwd=study).stdout
    assert [name for name in expected if name not in planned] == []
    # These two have a plug-in, claims and both kinds of question.
    run("snakemake", *QUICK, "--config", "experiments=[s3, mnar]", cwd=study)
    made = [name for name in expected if name.split("/")[2] in ("s3", "mnar", "report.html")]
    assert len(made) > 40 and [name for name in made if not (study / name).is_file()] == []
    assert_released_values(study / "results/quick", ["s3", "mnar"])


@pytest.mark.parametrize(
    "name", ["exp1", "exp1_unit_variance", "ozone", "s1", "boston", "accuracy", "non_normal"]
)
def test_the_shipped_configs_give_the_released_numbers(name, tmp_path, monkeypatch):
    create_study(tmp_path)
    monkeypatch.chdir(tmp_path)
    run_jobs(name, replicates=3)
    assert_released_values(tmp_path / "results", [name])
