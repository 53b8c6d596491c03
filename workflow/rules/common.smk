import os
import sys

# Not a rule parameter, because then moving the environment would rerun every job.
os.environ.update(MUQ_PYTHON=sys.executable)

ENVIRONMENT = "../envs/muq.yaml"
BATCHES = f"{PLAN.results}/{{experiment}}/batches/{{data}}"
LOGS = f"{PLAN.results}/logs"


wildcard_constraints:
    experiment=r"[\w-]+",
    method=r"[\w-]+",
    data="[0-9a-f]+",
    task="[0-9a-f]+",
    batch=r"\d+-\d+",
    group="[a-z]+",


def batch_memory(wildcards, attempt):
    return PLAN.experiments[wildcards.experiment].memory(wildcards.batch, attempt)


def batch_minutes(wildcards, attempt):
    plan = PLAN.experiments[wildcards.experiment]
    return plan.minutes(wildcards.get("method"), wildcards.batch, attempt)


def summary_minutes(plan):
    return lambda wildcards, attempt: plan.summary_minutes(attempt)


def doubling(amount):
    return lambda wildcards, attempt: amount << (attempt - 1)


onstart:
    if workflow.is_main_process:
        PLAN.discard_outdated()
