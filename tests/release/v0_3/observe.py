"""Record what a user's program can see of muq 0.3, and the files that 0.3 wrote.

The files beside this one are its output with commit 65bd51c on the path:

    python -m tests.release.v0_3.observe

So it uses only what that release exported. None of them changes with a later release.
"""

import json
import re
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
from tests.release.v0_2 import observe as second

HERE = Path(__file__).parent
FITS = HERE / "fits"
N_ROWS = 150
# A saved fit holds every draw, so short chains keep the files small.
SHORT_CHAINS = {"target_error": 0.05, "max_sweeps": 400}
# These fields of `result.prior` are the flexible sampler's own, and no page of the manual has them.
UNDOCUMENTED = "prior.collapsed", "prior.simplified"
# None of these experiments uses the flexible imputation model, whose numbers may change.
EXPERIMENTS = (
    "accuracy",
    "boston",
    "exp1",
    "exp1_unit_variance",
    "missing_mean",
    "mnar",
    "non_normal",
    "ozone",
    "rank_correlation",
    "s1",
    "s3",
    "van_buuren",
)


def names():
    """Return each public name, with its parameters if it is a function."""
    warning = muq.CodedWarning("not-converged", "The chains did not converge.")
    members = second.names()
    members["datasets.brandsma"] = first._parameters(muq.datasets.brandsma)
    for attribute in ("code", "columns", "remedy"):
        if hasattr(warning, attribute):
            members[f"CodedWarning.{attribute}"] = None
    return {name: members[name] for name in members if name not in UNDOCUMENTED}


def warning_codes():
    """Return the manual's warning codes, which tests/test_layout.py matches to the package's."""
    page = Path(muq.__file__).parent.parent / "docs/warnings.md"
    return sorted(re.findall(r"(?m)^\| `([a-z-]+)` \|", page.read_text()))


def complete_data():
    """Simulate correlated covariates and a response for each kind of model."""
    rng = np.random.default_rng(3)
    z, x_noise, w, errors = rng.normal(size=(4, N_ROWS))
    x = 0.8 * z + 0.6 * x_noise
    site = np.arange(N_ROWS) % 15
    site_effects = rng.normal(size=15)
    stratum = rng.choice(["early", "late"], N_ROWS)
    baseline_hazard = np.where(stratum == "late", 2, 1)
    hazard = baseline_hazard * np.exp(0.8 * x)
    columns = {
        "x": x,
        "z": z,
        "w": w,
        "skewed": rng.lognormal(size=N_ROWS),
        "answer": rng.choice(["no", "yes"], N_ROWS),
        "site": [f"site {number}" for number in site],
        "stratum": stratum,
        "curved": x + 0.6 * x**2 + 0.5 * errors,
        "clustered": 1.5 * x + site_effects[site] + 0.5 * errors,
        "bimodal": z + rng.choice([-1, 1], N_ROWS) + 0.2 * errors,
        "time": np.ceil(8 * rng.exponential(1 / hazard)),
        "died": rng.random(N_ROWS) < 0.75,
    }
    return pd.DataFrame(columns)


def incomplete_data():
    """Remove a fifth of `x`, and nearly all of `skewed` and `answer`.

    The missing values of those two could mimic the bimodal errors, which slows the chains. That
    makes 0.3 collapse the variable, or simplify it where an auxiliary variable prevents collapsing.
    """
    data = complete_data()
    data["x"] = data["x"].mask(data.index % 5 == 0)
    data["skewed"] = data["skewed"].mask(data.index >= 8)
    data["answer"] = data["answer"].mask(data.index >= 8)
    return data


def saved_analyses():
    """Return, by name, the calls whose results are saved in `fits/`."""
    data = incomplete_data()

    def select(formula, columns, n_rows=N_ROWS, **options):
        subset = data[columns.split()].head(n_rows)
        return lambda: muq.select(subset, formula, **SHORT_CHAINS, **options)

    return {
        "spline": select("curved ~ s(x) + z", "curved x z", n_rows=100),
        "strata": select("Surv(time, died) ~ x + z + strata(stratum)", "time died x z stratum"),
        "clusters": select("clustered ~ x + z + (1 | site)", "clustered x z site"),
        "collapsed": select("bimodal ~ z + answer", "bimodal z answer"),
        "simplified": select(
            "bimodal ~ z + skewed", "bimodal z skewed w", auxiliary="w", imputation="flexible"
        ),
    }


def complete_new_rows():
    """Return new rows with every covariate of the saved fits. The last is from a new site."""
    columns = {
        "x": [-1.2, 1.0, 0.3, -0.4],
        "z": [-1.3, 1.4, 0.1, -0.6],
        "w": [0.5, -0.2, 1.0, -1.0],
        "skewed": [0.5, 1.5, 1.0, 0.8],
        "answer": ["no", "yes", "yes", "no"],
        "site": ["site 0", "site 7", "site 3", "site 99"],
        "stratum": ["early", "late", "early", "late"],
    }
    return pd.DataFrame(columns)


def incomplete_new_rows():
    """Return the same rows with missing values, also in `z`, which was complete in every fit."""
    rows = complete_new_rows()
    rows.loc[[0, 1, 3], ["x", "skewed", "answer"]] = np.nan
    rows.loc[2, "z"] = np.nan
    return rows


def stored_values(fit):
    """Return the values that a saved fit must give again without any sampling."""
    return {
        "inclusion": fit.inclusion.to_dict(),
        "coefficients": fit.coefficients.to_dict(),
        "models": fit.models.to_dict("list"),
        "codes": [warning.code for warning in fit.warnings],
        "column_models": fit.column_models[["model", "missing"]].to_dict(),
    }


def analyses():
    """Return, by name, a call for each kind of result whose JSON gained keys in 0.3."""
    data = incomplete_data()
    saved = saved_analyses()
    earlier = second.analyses()

    def select(table, formula, **options):
        return lambda: muq.select(table, formula, bayes_factors=False, **SHORT_CHAINS, **options)

    return {
        "spline": saved["spline"],
        "strata": saved["strata"],
        "clusters": saved["clusters"],
        "student errors": select(data, "curved ~ x + z", errors="student"),
        "unequal variance": select(data, "curved ~ x + z", variance="z"),
        "excess zeros": select(
            second.family_table(), "days ~ a + c", family="zero-inflated-negative-binomial"
        ),
        "tails": earlier["tails"],
        "shifts": earlier["shifts"],
        "description": earlier["description"],
    }


def json_outline(value):
    """Cut each list in a result's JSON to its first item, which shows the keys of all.

    A remedy's keys depend on which warnings a run happens to draw, so they are left out.
    """
    if isinstance(value, list):
        return [json_outline(item) for item in value[:1]]
    if isinstance(value, dict):
        return {key: None if key == "remedy" else json_outline(value[key]) for key in value}
    return value


def record_interface():
    """Write the names, flags, warning codes and JSON keys to `recorded.json`."""
    outlines = {name: json_outline(call().to_dict()) for name, call in analyses().items()}
    recorded = {
        "names": names(),
        "flags": first.flags(),
        "warning_codes": warning_codes(),
        "outlines": outlines,
    }
    (HERE / "recorded.json").write_text(json.dumps(recorded))


def record_fits():
    """Save each fit, and beside it the values and predictions that it gave before it was saved."""
    FITS.mkdir(exist_ok=True)
    for name, call in saved_analyses().items():
        fit = call()
        fit.save(FITS / f"{name}.muq")
        recorded = {
            "stored": stored_values(fit),
            "complete_rows": fit.predict(complete_new_rows()).to_dict("list"),
            "incomplete_rows": fit.predict(incomplete_new_rows()).to_dict("list"),
        }
        (FITS / f"{name}.json").write_text(json.dumps(recorded, indent=1))


def record_outputs(study):
    """Write the names and columns of the files of a finished quick run, and its estimates."""
    outputs = {}
    for path in sorted([*study.glob("*/quick/*"), *study.glob("*/quick/*/*")]):
        name = path.relative_to(study)
        if path.is_file() and not {"plan", "logs"} & set(name.parts):
            is_table = path.suffix in (".csv", ".parquet")
            outputs[str(name)] = second.columns_of(path) if is_table else None
    (HERE / "outputs.json").write_text(json.dumps(outputs, indent=0))

    columns = "experiment", "replicate", "method", "term", "value", "estimate"
    for source, target in (("replicates", "values"), ("coefficients", "coefficients")):
        paths = sorted(study.glob(f"results/quick/*/{source}.parquet"))
        tables = [pd.read_parquet(path).assign(experiment=path.parent.name) for path in paths]
        pd.concat(tables).filter(columns).to_parquet(HERE / f"{target}.parquet", index=False)


def record_study():
    """Write `study/` with `muq init`, and record a quick run of a copy."""
    subprocess.run([sys.executable, "-m", "muq", "init", HERE / "study"], check=True)
    command = [sys.executable, "-m", "snakemake", "--cores", "1"]
    command += ["--configfile", "config/quick.yaml"]
    command += ["--config", f"experiments=[{','.join(EXPERIMENTS)}]"]
    with tempfile.TemporaryDirectory() as directory:
        study = shutil.copytree(HERE / "study", Path(directory, "study"))
        subprocess.run(command, cwd=study, check=True)
        record_outputs(study)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record_interface()
    record_fits()
    record_study()
