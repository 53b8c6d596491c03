"""What a user's program can see of muq 0.2, beyond what 0.1 had.

The files beside this one are its output with commit 664ded7 on the path:

    python -m tests.release.v0_2.observe

So it uses only what that release exported. None of them changes with a later release.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import muq
from tests.release import observe as first

HERE = Path(__file__).parent
QUICK = {"target_error": 0.02}


def names():
    shifted = muq.sensitivity(first.normal_table(), "y ~ a + b", column="a", shifts=[1], **QUICK)
    return (
        first.names()
        | {
            f"datasets.{name}": first._parameters(getattr(muq.datasets, name))
            for name in ("lung", "pima", "warpbreaks")
        }
        | first._members(shifted, "Sensitivity")
        | first._members(muq.describe(first.mixed_table()), "Description")
        | first._members(shifted.prior, "prior")
        | first._members(shifted.settings, "settings")
    )


def family_table():
    """A response of each family, beside a skewed, a categorical and a plain covariate."""
    rng, frame = np.random.default_rng(2), first.mixed_table().drop(columns="dose")
    eta, frame["years"] = 0.8 * frame["a"].fillna(0), rng.uniform(1, 3, 120)
    frame["trials"] = rng.integers(1, 5, 120)
    frame["sick"] = np.where(rng.logistic(size=120) < eta, "yes", "no")
    frame["cured"] = rng.binomial(frame["trials"], 1 / (1 + np.exp(-eta)))
    frame["visits"] = rng.poisson(frame["years"] * np.exp(eta))
    frame["days"] = rng.poisson(np.exp(1 + eta) * rng.gamma(2, 0.5, 120))
    frame["time"], frame["died"] = (
        np.ceil(20 * rng.exponential(np.exp(-eta))),
        rng.random(120) < 0.7,
    )
    return frame


def analyses():
    table, right = family_table(), "~ a + log(b) + site"
    whole, normal = table.dropna(), first.normal_table()
    filled = [normal.fillna(normal.mean() + shift / 5) for shift in range(-2, 3)]

    def select(formula, rows=table, **options):
        return lambda: muq.select(rows, formula, **QUICK, **options)

    return {
        "gaussian": select(f"y {right}", auxiliary="c"),
        "weighted": select("y ~ a * c + b", weights="years", heredity=True, g="robust"),
        "binomial": select(f"sick {right}", always="c"),
        "trials": select("cured / trials ~ a + c", whole, family="binomial", weights="trials"),
        "poisson": select(f"visits {right}", family="poisson", offset="log(years)"),
        "negative binomial": select(f"days {right}", family="negative-binomial"),
        "cox": select(f"Surv(time, died) {right}", auxiliary="c", impute_as={"site": "ordered"}),
        "named": lambda: muq.compare(table, ["sick ~ a", "sick ~ a + b", "sick ~ 1"], **QUICK),
        "own imputations": select("y ~ .", filled, saw_response=True),
        "tails": lambda: muq.compare_errors(table, "y ~ a + site", auxiliary=[], df=4, **QUICK),
        "shifts": lambda: muq.sensitivity(normal, "y ~ a + b", column="b", shifts=[-1], **QUICK),
        "description": lambda: muq.describe(table),
    }


def numbers(result):
    found = first.numbers(result)
    if isinstance(result, muq.Selection) and result.imputation == "flexible":
        found["completed"] = result.completed(2)[1].select_dtypes("number").sum().to_dict()
    return found


def columns_of(path):
    return list(pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path))


def _record_study():
    subprocess.run([sys.executable, "-m", "muq", "init", HERE / "study"], check=True)
    every = sorted(path.stem for path in HERE.glob("study/config/experiments/*"))
    with tempfile.TemporaryDirectory() as directory:
        study = shutil.copytree(HERE / "study", Path(directory, "study"))
        command = "snakemake", "all", *every, "--cores", "2", "--configfile", "config/quick.yaml"
        subprocess.run([sys.executable, "-m", *command], cwd=study, check=True)
        made = [path for depth in ("*", "*/*") for path in study.glob(f"*/quick/{depth}")]
        outputs = {
            str(path.relative_to(study)): columns_of(path)
            if path.suffix in (".csv", ".parquet")
            else None
            for path in sorted(made)
            if path.is_file() and not {"plan", "logs"} & set(path.relative_to(study).parts)
        }
        (HERE / "outputs.json").write_text(json.dumps(outputs, indent=0))
        for kind, target in (("replicates", "values"), ("coefficients", "coefficients")):
            paths = sorted(study.glob(f"results/quick/*/{kind}.parquet"))
            stored = pd.concat(pd.read_parquet(p).assign(experiment=p.parent.name) for p in paths)
            wanted = "experiment", "replicate", "method", "term", "value", "estimate"
            stored.filter(wanted).to_parquet(HERE / f"{target}.parquet", index=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = {name: numbers(call()) for name, call in analyses().items()}
    recorded = {"names": names(), "flags": first.flags(), "results": results}
    (HERE / "recorded.json").write_text(json.dumps(recorded))
    _record_study()
