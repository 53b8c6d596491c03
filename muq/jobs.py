"""What the workflow's rules run: `python -m muq.jobs LOG HOME STEP FILE`, where HOME is the study.

Each step imports what it needs and no more, because start-up is paid once per job.
"""

import gc
import os
import resource
import sys
import time
import traceback
from contextlib import chdir, suppress
from pathlib import Path

from muq.exceptions import MuqError
from muq.files import write_text
from muq.study.workflow import heartbeat


def compile_kernels(stamp: str) -> None:
    from muq.analysis.compiling import load_kernels

    load_kernels(stamp.rpartition(".")[2])
    write_text(stamp, "")


def generate(output: str) -> None:
    from muq.study.running.batches import write_datasets

    write_datasets(Path(output))


def estimate(output: str) -> float:
    from muq.study.running.batches import write_estimates

    return write_estimates(Path(output))


def collect(plan_file: str) -> None:
    from muq.study.running import collect
    from muq.study.running.tasks import Collection

    collect.collect(Collection.read(plan_file))


def present(plan_file: str) -> None:
    from muq.report.study import page
    from muq.study.running.identity import require_unchanged
    from muq.study.running.tasks import Presentation

    plan = Presentation.read(plan_file)
    plan.collected.require_current()
    with plan.product.making():
        page.present(plan)
        require_unchanged(plan.depends)


def report(plan_file: str) -> None:
    from muq.report.study.front_page import write_front_page
    from muq.report.study.section import Section
    from muq.study.running.tasks import Overview

    plan, sections = Overview.read(plan_file), []
    for path, product in plan.sections.items():
        if Path(path).parents[1].name not in plan.failures:
            product.require_current()
            sections.append(Section.read(path))
    with plan.product.making():
        write_front_page(plan, sections)


def refuse(mistake: str) -> None:
    raise MuqError(mistake)


def peak_megabytes() -> float:
    """Of this process. On Linux, `ru_maxrss` would be its parent's if that was larger."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # in bytes on macOS


def main(log: str, home: str, step: str, file: str) -> int:
    """Run a step on one thread. The log gets its times, or the error in full."""
    for library in ("OPENBLAS", "OMP", "MKL", "BLIS"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["MUQ_THREADS"] = "1"
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    every = compile_kernels, generate, estimate, collect, present, report, refuse
    steps = {one.__name__: one for one in every}
    lines, status = [f"{step} {file}"], 0
    heartbeat.hold()
    try:
        file = file if home == "." or step == "refuse" else os.path.abspath(file)
        with chdir(home):
            seconds = steps[step](file)
        lines.append(
            f"cpu_seconds={time.process_time():.2f} estimate_seconds={seconds or 0:.2f} "
            f"peak_mb={peak_megabytes():.0f}"
        )
    except Exception as error:
        expected = isinstance(error, MuqError)
        print(f"Error: {error}" if expected else traceback.format_exc(), file=sys.stderr)
        if not (expected and isinstance(error.__cause__, OSError | None)):
            lines.append(traceback.format_exc())
        lines.append(f"Error: {error if expected else repr(error)}")
        status = 1
    with suppress(OSError):  # a full disk has been reported already
        Path(log).write_text("\n".join(lines) + "\n", encoding="utf-8")
    gc.freeze()  # spares the collection at exit
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
