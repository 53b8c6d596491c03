"""All that muq takes from Snakemake beyond its documented interfaces.

tests/study/test_internals.py tests each, and pyproject.toml admits only the versions that pass.
"""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

SELECTING_JOBS = "Select jobs to execute..."  # this message has no event of its own
LOCKS = Path(".snakemake/locks")  # with the default persistence, which is in files


def read_config(path: Path) -> dict[str, Any] | None:
    """As Snakemake does; None if it cannot."""
    from snakemake.common.configfile import load_configfile
    from snakemake.exceptions import WorkflowError

    try:
        return dict(load_configfile(path))
    except (WorkflowError, OSError, ValueError):
        return None


def parse_overrides(pairs: list[str]) -> dict[str, Any]:
    """Those of --config. Raises ValueError."""
    from snakemake.cli import parse_config

    return dict(parse_config(pairs))


def logger() -> logging.Logger:
    from snakemake.logging import logger

    return logger


def terminal_handlers() -> list[logging.Handler]:
    return [one for one in logger().handlers if one.name == "DefaultStreamHandler"]


def is_idle(record: logging.LogRecord) -> bool:
    """Whether it says that there is nothing to be done."""
    from snakemake.common import NOTHING_TO_BE_DONE_MSG

    return bool(record.msg == NOTHING_TO_BE_DONE_MSG)


def say(text: str) -> None:
    """--quiet silences it."""
    from snakemake.settings.enums import Quietness

    logger().info(text, extra={"quietness": Quietness.PROGRESS})


class Snakemake:
    """A Snakefile's `workflow`. Make it while that is read: a module's settings last no longer."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, modifier = workflow, workflow.modifier
        self.in_module = not modifier.is_main_snakefile()
        self.module = [modifier.namespace, modifier.path_modifier.prefix]
        self.on_disk = modifier.path_modifier.replace_prefix
        self.directory: str = workflow.current_basedir.get_path_or_uri(secret_free=True)
        self.is_main_process: bool = workflow.is_main_process
        self.config_files: list[Path] = list(workflow.configfiles)
        self.overriding_files: list[Path] = list(workflow.config_settings.configfiles)
        self.overrides: dict[str, Any] = dict(workflow.config_settings.config)

    def pass_to_jobs(self, variable: str) -> None:
        self._workflow.register_envvars(variable)

    # The rest is known only once the DAG is being built.

    @property
    def targets(self) -> set[str]:
        return set(map(str, self._workflow.dag_settings.targets))

    @property
    def executes(self) -> bool:
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    @property
    def touches(self) -> bool:
        return bool(self._workflow.touch)

    @property
    def is_local(self) -> bool:
        return bool(self._workflow.local_exec)

    @property
    def shows_jobs(self) -> bool:
        shown = self._workflow.output_settings
        return bool(shown.verbose or shown.printshellcmds)

    def force(self, outputs: Iterable[str]) -> None:
        self._workflow.dag.forcefiles.update(map(self.on_disk, outputs))

    def keep_going(self) -> None:
        self._workflow.execution_settings.keep_going = True

    def jobs_to_run(self) -> dict[int, str]:
        """The first output of each, by its number."""
        jobs = self._workflow.dag.needrun_jobs()
        return {one.jobid: one.output[0] for one in jobs if one.output}
