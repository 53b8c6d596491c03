"""One start of Snakemake, as the rules see it.

Reading the Snakefile writes no result and no plan. A job's instructions are written when a run that
will execute takes it into its DAG, under a digest of their content, so no run can change another's.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from muq.exceptions import MuqError
from muq.files import write_text
from muq.study.running.products import State
from muq.study.workflow.progress import Progress, Work
from muq.study.workflow.schedule import Job, Schedule


class Run:
    def __init__(
        self,
        workflow: Any,
        schedule: Schedule,
        contents: Mapping[str, Callable[[], str]],
        stored: str,
    ) -> None:
        """`contents` gives the text of each file of instructions, and of the `stored` schedule."""
        self.workflow, self.jobs, self.home = workflow, schedule.jobs, schedule.home
        self.results, self.default = schedule.results, schedule.default
        self.experiments, self.report = schedule.experiments, f"{schedule.results}/report.html"
        self._unwritten, self.stored = dict(contents), stored
        self._on_disk = workflow.modifier.path_modifier.replace_prefix
        self._asked: dict[str, Job] = {}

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

    def admit(self, job: Job) -> list[str]:
        """The inputs of a job that enters the DAG. One whose outputs are outdated is forced."""
        workflow = self.workflow
        if not workflow.is_main_process:
            return job.inputs
        if job.product and job.product.state == State.OUTDATED:
            workflow.dag.forcefiles.update(map(self._on_disk, job.outputs))
        if workflow.executor_plugin is not None and not workflow.dryrun:
            if not self._asked:
                self._follow()
            self._asked[self._on_disk(job.outputs[0])] = job
            if not workflow.touch:
                if (
                    job.lacks
                    and workflow.local_exec
                    and not Path(self._on_disk(job.outputs[0])).exists()
                ):
                    raise SystemExit(f"Error: {job.lacks}")
                self._write(self.stored)
                self._write(job.instructions)
        return job.inputs

    def _follow(self) -> None:
        from snakemake.logging import logger

        shown = self.workflow.output_settings
        progress = next((one for one in logger.handlers if isinstance(one, Progress)), None)
        progress = progress or Progress(logger, shown.verbose or shown.printshellcmds)
        progress.find.append(self._works)
        progress.closings.append(self._closing)

    def _works(self) -> dict[int, Work]:
        return {
            one.jobid: Work(job, job.instructions)
            for one in self.workflow.dag.needrun_jobs()
            if one.output and (job := self._asked.get(one.output[0])) and not self.workflow.touch
        }

    def _closing(self) -> list[str]:
        pages = [self.job(steps.presented[0]) for steps in self.experiments.values()]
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
        lines = (
            [f"Outdated, and left as they were: {', '.join(old)}. See `muq check`."] if old else []
        )
        if old and self.workflow.touch:
            lines.append("--touch cannot make them current: their inputs have changed.")
        return [*lines, *(f"The report is in {path}" for path in made)]
