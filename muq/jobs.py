"""What the workflow's rules run: `python -m muq.jobs LOG STEP ARGUMENT…`.

Each step imports what it needs and no more, because start-up is paid once per job.
"""

import gc
import os
import resource
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path

from muq.exceptions import MuqError
from muq.files import read_json, write_text


def compile_kernels(group: str, stamp: str) -> None:
    from muq.inference.warming import load_kernels

    load_kernels(group)
    write_text(stamp, "")


def generate(task_file: str, output: str) -> None:
    from muq.study.running.batches import write_datasets
    from muq.study.running.tasks import DataTask

    write_datasets(DataTask.read(task_file), Path(output))


def estimate(task_file: str, datasets: str, output: str) -> float:
    from muq.study.running.batches import write_estimates
    from muq.study.running.tasks import MethodTask

    return write_estimates(MethodTask.read(task_file), Path(datasets), Path(output))


def collect(plan_file: str) -> None:
    from muq.study.running import collect
    from muq.study.running.tasks import Collection

    collect.collect(Collection.read(plan_file))


def present(plan_file: str) -> None:
    from muq.report.study import page
    from muq.study.running.tasks import Presentation

    page.present(Presentation.read(plan_file))


def report(plan_file: str) -> None:
    from muq.report.pages import render_page
    from muq.study.running.tasks import Overview

    plan = Overview.read(plan_file)
    sections = [read_json(path) for path in plan.sections]
    # Experiments that test claims come first.
    sections.sort(key=lambda one: (not any(one["verdicts"]), one["title"]))
    write_text(plan.outputs[0], render_page("study.html", sections=sections))


def main(log: str, step: str, *arguments: str) -> int:
    """Run a step on one thread. The log gets its times, or the error in full."""
    for library in ("OPENBLAS", "OMP", "MKL", "BLIS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["MUQ_THREADS"] = "1"
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    steps = {f.__name__: f for f in (compile_kernels, generate, estimate, collect, present, report)}
    lines, status = [" ".join([step, *arguments])], 0
    try:
        seconds = steps[step](*arguments)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            1e6 if sys.platform == "darwin" else 1e3
        )
        lines.append(
            f"cpu_seconds={time.process_time():.2f} estimate_seconds={seconds or 0:.2f} "
            f"peak_mb={peak:.0f}"
        )
    except Exception as error:
        expected = isinstance(error, MuqError)
        print(f"Error: {error}" if expected else traceback.format_exc(), file=sys.stderr)
        lines.append(
            f"Error: {error}"
            if expected and isinstance(error.__cause__, OSError | None)
            else traceback.format_exc()
        )
        status = 1
    with suppress(OSError):  # a full disk has been reported already
        Path(log).write_text("\n".join(lines) + "\n", encoding="utf-8")
    gc.freeze()  # spares the collection at exit
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
