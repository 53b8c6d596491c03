"""One start of Snakemake, as the rules see it.

Reading the Snakefile writes no result and no plan. A job's instructions are written when a run that
will execute takes it into its DAG, under a digest of their content, so no run can change another's.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from muq.exceptions import MuqError
from muq.files import read_json, write_text
from muq.study.running.products import State
from muq.study.workflow import heartbeat, internals
from muq.study.workflow.progress import Progress, Work
from muq.study.workflow.schedule import Job, Schedule


def _cause(log: str) -> str:
    """From a failed job's log, which ends with its error."""
    with suppress(OSError, IndexError):
        lines = Path(log).read_text(encoding="utf-8").splitlines()[1:]
        said = [k for k, line in enumerate(lines) if line.startswith("Error: ")]
        return " ".join(lines[said[-1] :]).removeprefix("Error: ") + f" Its log is {log}."
    return "A job of it was killed, perhaps for want of memory or time. See .snakemake/log."


class Run:
    def __init__(
        self,
        snakemake: internals.Snakemake,
        schedule: Schedule,
        contents: Mapping[str, Callable[[], str]],
        stored: str,
    ) -> None:
        """`contents` gives the text of each file of instructions, and of the `stored` schedule."""
        self.snakemake, self.jobs, self.home = snakemake, schedule.jobs, schedule.home
        self.results, self.default = schedule.results, schedule.default
        self.experiments, self.report = schedule.experiments, f"{schedule.results}/report.html"
        self.working = [one for one in self.experiments.values() if not one.mistake]
        self.broken = [one for one in self.experiments.values() if one.mistake]
        self._unwritten, self.stored = dict(contents), stored
        self._asked: dict[str, Job] = {}
        self._progress: Progress | None = None

    def job(self, output: str) -> Job:
        return self.jobs[os.path.normpath(output)]

    def _write(self, path: str) -> None:
        if path in self._unwritten:
            text = self._unwritten.pop(path)()
            try:
                if not Path(path).is_file() or Path(path).read_bytes() != text.encode():
                    write_text(path, text)
            except MuqError as error:
                raise SystemExit(f"Error: {error}") from None

    def _stop_if_alone(self, job: Job, fault: str) -> None:
        """A fault that is known beforehand ends the run at once, if no other experiment waits."""
        targets = self.snakemake.targets or {"all"}
        wanted = targets - {"all"} | set(self.default if "all" in targets else ())
        if wanted <= {job.experiment, *(one.name for one in self.broken)}:
            raise SystemExit(f"Error: {fault}")

    def admit(self, job: Job) -> list[str]:
        """The inputs of a job that enters the DAG. One whose outputs are outdated is forced."""
        snakemake, first = self.snakemake, self.snakemake.on_disk(job.outputs[0])
        if not snakemake.is_main_process:
            return job.inputs
        if job.experiment and (mistake := self.experiments[job.experiment].mistake):
            if not snakemake.executes or snakemake.touches:
                raise SystemExit(f"Error: {mistake}")
            self._stop_if_alone(job, mistake)
        if job.product and job.product.state == State.OUTDATED:
            snakemake.force(job.outputs)
        if snakemake.executes:
            if not self._asked:
                self._follow()
            self._asked[first] = job
            if not snakemake.touches:
                if job.lacks and snakemake.is_local and not Path(first).exists():
                    self._stop_if_alone(job, job.lacks)
                self._write(self.stored)
                self._write(job.instructions)
        return job.inputs

    def _follow(self) -> None:
        heartbeat.sign_in()
        if not self.snakemake.in_module:
            self.snakemake.keep_going()
        known = (one for one in internals.logger().handlers if isinstance(one, Progress))
        self._progress = next(known, None) or Progress(self.snakemake.shows_jobs)
        self._progress.find.append(self._works)
        self._progress.closings.append(self._closing)

    def _works(self) -> dict[int, Work]:
        return {
            number: Work(job, job.instructions)
            for number, output in self.snakemake.jobs_to_run().items()
            if (job := self._asked.get(output)) and not self.snakemake.touches
        }

    def report_the_rest(self) -> None:
        """After a failure: name the experiments concerned, and report on the others."""
        works = self._progress.works.values() if self._progress else ()
        failed = {one.job.experiment: one.failure for one in works if one.failure is not None}
        causes = {
            name: self.experiments[name].mistake or _cause(log)
            for name, log in failed.items()
            if name
        }
        for name, cause in causes.items():
            print(f"Error: The experiment {name} failed. {cause}", file=sys.stderr)
        front = self.job(self.report)
        if not causes or not any(one.job is front and one.ended is None for one in works):
            return
        plan, path = read_json(front.instructions), f"{front.instructions}.rest"
        for name in self.default:
            product = self.job(self.experiments[name].presented[0]).product
            if not product or product.state != State.CURRENT:
                plan["failures"][name] = causes.get(name, "It did not finish.")
        plan["product"]["identity"] = ""  # so that the next run makes it again
        write_text(path, json.dumps(plan))
        job = "-m", "muq.jobs", f"{self.results}/logs/report.log", self.home, "report", path
        if not subprocess.run([sys.executable, *job], check=False).returncode:
            print(f"The report on the others is in {self.report}", file=sys.stderr)

    def _closing(self) -> list[str]:
        pages = [self.job(steps.presented[0]) for steps in self.working]
        every = [self.job(self.report), *pages]
        states = [(job, job.product.outputs[0], job.product.state) for job in every if job.product]
        made = [
            path
            for job, path, state in states
            if state == State.CURRENT and job in self._asked.values()
        ]
        if states[0][1] in made:
            made = [path for path in made if Path(path).parent.name not in self.default]
        old = [path for _, path, state in states if state == State.OUTDATED]
        lines = [f"Warning: {one.mistake}" for one in self.broken]
        if old:
            lines.append(f"Outdated, and left as they were: {', '.join(old)}. See `muq check`.")
        if old and self.snakemake.touches:
            lines.append("--touch cannot make them current: their inputs have changed.")
        return [*lines, *(f"The report is in {path}" for path in made)]
