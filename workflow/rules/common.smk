import os
import sys

# Not a rule parameter, because then moving the environment would rerun every job.
os.environ.update(MUQ_PYTHON=sys.executable)

BATCHES = f"{PLAN.results}/{{experiment}}/batches/{{data}}"
STAMP = f"{PLAN.results}/.kernels/{{kernels}}.{{group}}"
DATASETS = f"{BATCHES}/datasets/{{batch}}.npz"
ESTIMATES = f"{BATCHES}/{{method}}.{{task}}/{{batch}}.npz"
LOGS = f"{PLAN.results}/logs"


wildcard_constraints:
    experiment=r"[\w-]+",
    method=r"[\w-]+",
    data="[0-9a-f]+",
    task="[0-9a-f]+",
    kernels="[0-9a-f]+",
    batch=r"\d+-\d+",
    group="[a-z]+",


def inputs(output):
    return lambda wildcards: PLAN.admit(PLAN.job(output.format_map(wildcards)))


def doubling(output, need):
    """A job's `megabytes` or `minutes`: twice as many at each retry."""
    return lambda wildcards, attempt: (
        getattr(PLAN.job(output.format_map(wildcards)), need) << (attempt - 1)
    )


def for_report(steps):
    """An experiment's outputs, with its figures and tables marked for `snakemake --report`."""
    current = PLAN.job(steps.presented[0]).product.state == "current"

    def marked(path):
        return report(
            path,
            caption=os.path.abspath(steps.captions[path]) if current else "../report/outdated.rst",
            category=steps.name if current else f"{steps.name} (outdated)",
            subcategory="Figures" if path.endswith(".png") else "Tables",
            labels={"name": os.path.splitext(os.path.basename(path))[0]},
        )

    return [marked(path) if path in steps.captions else path for path in steps.presented]
