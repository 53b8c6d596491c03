"""The DAG through Snakemake itself: what is recomputed, and what survives a fault."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

import muq
from muq.study.plan import Plan
from muq.study.running import identity
from tests.helpers import small_experiment, write_study

PLUGINS = """
import numpy as np

def make(rng, n):
    x = rng.normal(size=n)
    return {"x": x, "=group": np.resize(["a", "b", "c"], n), "y": x + rng.normal(size=n)}

def guess(table, response, covariates, rng, chance):
    return dict.fromkeys(covariates, chance)
"""


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "my study's data", one=small_experiment())


@pytest.fixture
def snakemake(run, study):
    """Run the DAG; return how many jobs of each rule ran, or the messages if it should fail."""

    def snakemake(*arguments, fails=False, **options):
        done = run("snakemake", "--cores", 2, *arguments, cwd=study, fails=fails, **options)
        return (
            done.stderr
            if fails
            else Counter(re.findall(r"Finished jobid: \d+ \(Rule: (\w+)", done.stderr))
        )

    return snakemake


def table(study, name="one"):
    return pd.read_parquet(study / f"results/{name}/replicates.parquet")


def test_only_what_changed_is_recomputed_and_no_number_moves(study, snakemake, run):
    write_study(study, two=small_experiment())
    assert snakemake()["estimate"] == 4
    first = table(study)
    assert not snakemake()

    methods = {"deletion": None, "imputed": {"draws": 40}}
    write_study(study, one=small_experiment(replicates=6, methods=methods))
    assert snakemake() == {
        "generate": 1,
        "estimate": 4,
        "collect": 1,
        "present": 1,
        "report": 1,
        "all": 1,
    }
    grown = table(study)
    assert (
        grown.query("replicate <= 4 and method != 'deletion'").reset_index(drop=True).equals(first)
    )

    write_study(study, one=small_experiment(replicates=6, methods=methods, figures=None))
    assert snakemake("one") == {"present": 1, "one": 1}
    assert (study / "figures/one/trends.pdf").exists()
    assert not (study / "results/report.html").exists()

    write_study(
        study,
        one=small_experiment(
            replicates=6, methods=methods, batch_size=5, grid={"missing": [0.2, 0.3, 0.1]}
        ),
    )
    snakemake("one", "--cores", 1)
    keys = ["missing", "replicate", "method", "term"]
    assert (
        table(study)
        .query("missing != 0.2")
        .sort_values(keys, ignore_index=True)
        .equals(grown.sort_values(keys, ignore_index=True))
    )
    assert not (study / "figures/one/trends.pdf").exists()

    write_study(study, one=small_experiment())
    shutil.rmtree(study / ".snakemake")
    assert "estimate" not in snakemake()
    assert table(study).equals(first)

    again = json.loads(
        run("muq", "replicate", "one", 3, "--where", "missing=0.3", "--json", cwd=study).stdout
    )
    stored = first.query("replicate == 3 and missing == 0.3 and method == 'imputed'")
    assert [term["value"] for term in again["methods"]["imputed"]["terms"].values()] == list(
        stored["value"]
    )


def test_users_tables_and_functions_are_run_and_watched(study, snakemake):
    (study / "mine.py").write_text(PLUGINS)
    muq.datasets.ozone().to_csv(study / "ozone data.csv", sep=";", index=False)
    guess = {"guess": {"function": "mine.py:guess", "options": {"chance": 0.25}}}
    write_study(
        study,
        one=small_experiment(
            data={"generator": "table", "file": "ozone data.csv", "response": "y"}, methods=guess
        ),
        two=small_experiment(
            data={"generator": "function", "function": "mine.py:make", "options": {"n": 50}},
            title="<script>",
            figures=None,
        ),
    )
    snakemake()
    assert set(table(study).query("method == 'guess'")["value"]) == {0.25}
    assert list(table(study, "two")["term"].unique()) == ["x", "=group"]
    assert "<script>" not in (study / "results/report.html").read_text()
    assert ",'=group," in (study / "results/two/by_term.csv").read_text()

    (study / "mine.py").write_text(
        PLUGINS.replace("covariates, chance)", "covariates, 2 * chance)")
    )
    assert snakemake("one")["estimate"] == 1
    assert set(table(study).query("method == 'guess'")["value"]) == {0.5}
    assert not (study / "results/two/replicates.parquet").exists()

    muq.datasets.ozone()[:100].to_csv(study / "ozone data.csv", sep=";", index=False)
    (study / "mine.py").write_text(
        PLUGINS.replace("covariates, chance)", "covariates, chance / 0)")
    )
    assert "mine.py, line 9, raised ZeroDivisionError" in snakemake("one", fails=True)
    assert not (study / "results/one/replicates.parquet").exists()


@pytest.mark.parametrize(
    ("edited", "changed"),
    [
        ("report/study/figures.py", [False, False, True]),
        ("inference/enumeration/kernels/tree.py", [False, True, True]),
        ("amputation/mechanisms.py", [True, True, True]),
        ("design/arrays.py", [False, True, True]),
        ("cli/options.py", [False, False, False]),
    ],
)
def test_an_edit_to_muq_renames_what_depends_on_it(study, tmp_path, monkeypatch, edited, changed):
    monkeypatch.chdir(study)
    monkeypatch.setattr(identity, "PACKAGE", shutil.copytree(identity.PACKAGE, tmp_path / "copy"))

    def names():
        plan = Plan({}).experiments["one"]
        return plan.root, plan.estimates, plan.presentation

    before, planned = names(), identity.dependencies(["estimation"], [])
    with open(identity.PACKAGE / edited, "a") as file:
        file.write("# edited\n")
    assert [old != new for old, new in zip(before, names(), strict=True)] == changed
    if edited.startswith("inference"):
        with pytest.raises(muq.MuqError, match="changed since"):
            identity.require_unchanged(planned)


def test_modules_and_files_behind_a_users_function_are_watched(study, monkeypatch):
    monkeypatch.chdir(study)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("config/methods/own.py").write_text("def f(*arguments):\n    import beside, os, numpy\n")
    write_study(
        study,
        one=small_experiment(
            methods={"own": {"function": "config/methods/own.py:f", "depends": ["notes.txt"]}}
        ),
    )
    names = []
    for module, notes in (("a = 1", "x"), ("a = 2", "x"), ("a = 2", "y"), ("a = 2", "y")):
        Path("config/methods/beside.py").write_text(module)
        Path("notes.txt").write_text(notes)
        names.append(Plan({}).experiments["one"].folders["own"])
    assert len(set(names)) == 3


def test_a_mistake_stops_before_any_job(study, snakemake):
    write_study(study, two=small_experiment(replicate=3))
    assert "two.yaml: replicate: Unknown key" in snakemake(fails=True)
    assert not (study / "results").exists()


def test_faults_lose_nothing(study, snakemake):
    snakemake()
    undisturbed = table(study)
    for folder in ("results", ".snakemake"):
        shutil.rmtree(study / folder)
    command = [sys.executable, "-m", "snakemake", "--cores", "2", "--rerun-incomplete"]
    for sign in (
        "**/datasets/[0-9]*.npz",
        "**/oracle.*/[0-9]*.npz",
        "**/replicates.parquet",
        "**/performance.csv",
    ):
        process = subprocess.Popen(
            command, cwd=study, start_new_session=True, stderr=subprocess.DEVNULL
        )
        while not list(study.glob(f"results/{sign}")):
            assert process.poll() is None
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        snakemake("--unlock")
    snakemake("--rerun-incomplete")
    assert table(study).equals(undisturbed)

    (batch,) = study.glob("results/one/batches/*/imputed.*/*.npz")
    batch.write_bytes(batch.read_bytes()[:-40])
    assert f"{batch.relative_to(study)} is truncated or damaged" in snakemake(fails=True)
    assert not (study / "results/one/replicates.parquet").exists()
    batch.unlink()
    assert snakemake()["estimate"] == 1
    assert table(study).equals(undisturbed)


def test_a_write_that_runs_out_of_room_names_its_file_and_leaves_none(study, run, monkeypatch):
    monkeypatch.chdir(study)
    plan = Plan({})
    plan.write()
    folder = plan.experiments["one"].root / "datasets"

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    done = run(
        "muq.jobs",
        "log",
        "generate",
        folder / "task.json",
        folder / "1-4.npz",
        fails=True,
        preexec_fn=limit,
    )
    assert f"Cannot write {folder}/1-4.npz" in done.stderr
    assert os.listdir(folder) == ["task.json"]


def test_a_compute_job_imports_no_plotting_or_dataframes(study, monkeypatch):
    monkeypatch.chdir(study)
    plan = Plan({})
    plan.write()
    root, folder = plan.experiments["one"].root, plan.experiments["one"].folders["imputed"]
    code = f"""import sys, muq.jobs as jobs
jobs.generate("{root}/datasets/task.json", "1-4.npz")
jobs.estimate("{folder}/task.json", "1-4.npz", "{folder}/1-4.npz")
print(*sys.modules)"""
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "numba" in loaded and not {"matplotlib", "pandas"} & set(loaded)


def test_init_overwrites_nothing(study, run):
    (study / "config/config.yaml").write_text("mine")
    assert "exists already" in run("muq", "init", study, fails=True).stderr
    assert (study / "config/config.yaml").read_text() == "mine"


def test_the_guides_experiment_runs(study, snakemake, run):
    guide = (Path(__file__).parents[2] / "docs/studies.md").read_text()
    write_study(study, mine=re.search(r"(?s)```yaml\n(.*?)```", guide)[1])
    assert "6 scenarios" in run("muq", "check", "mine", cwd=study).stdout
    snakemake("mine", "--config", "replicates=2")
    assert table(study, "mine")["value"].notna().all()
