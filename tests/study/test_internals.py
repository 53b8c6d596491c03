"""What muq assumes of Snakemake beyond its documentation, and of the system's locks and signals."""

import errno
import json
import logging
import os
import re
import sys
import tomllib
from pathlib import Path

import pytest

from muq.exceptions import MuqError
from muq.study.plugins.worker import Worker
from muq.study.workflow import heartbeat, internals

ROOT = Path(__file__).parents[2]
SNAKEFILE = """
import json, logging, os
from muq.study.workflow import internals

configfile: "own.yaml"
ours, seen = internals.Snakemake(workflow), {"events": {}, "texts": []}
os.environ["OURS"] = "1"
ours.pass_to_jobs("OURS")

class Listener(logging.Handler):
    def emit(self, record):
        event = str(getattr(record, "event", ""))
        seen["events"][event] = sorted(vars(record))
        seen["texts"].append("idle" if internals.is_idle(record) else str(record.msg))
        if event == "run_info":
            seen["jobs"] = sorted(ours.jobs_to_run().values())
        if event == "job_finished":
            seen["locked"] = any(internals.LOCKS.glob("*"))
        with open("seen.json", "w") as file:
            json.dump(seen, file, default=str)

internals.logger().addHandler(Listener())

def look(wildcards):
    ours.keep_going()
    if config.get("force"):
        ours.force(["made"])
    seen["now"] = [*sorted(ours.targets), ours.executes, ours.touches, ours.is_local]
    seen["now"].append(ours.shows_jobs)
    seen["read"] = {k: v for k, v in vars(ours).items() if k not in ("_workflow", "on_disk")}
    seen["more"] = [ours.on_disk("made"), len(internals.terminal_handlers())]
    seen["more"].append("OURS" in workflow.envvars)
    internals.say("a word of ours")
    return []

rule made:
    input: look
    output: "made"
    shell: "touch {output}"

rule broken:
    output: "broken"
    priority: 1
    shell: "exit 1"
"""


@pytest.fixture
def observe(run, tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "own.yaml").write_text("a: 1")
    (tmp_path / "more.yaml").write_text("b: 2")

    def observe(*arguments, **options):
        said = run("snakemake", "-c1", *arguments, cwd=tmp_path, **options).stderr
        return json.loads((tmp_path / "seen.json").read_text()) | {"said": said}

    return observe


def test_a_run_s_settings_jobs_events_and_lock(observe, tmp_path):
    seen = observe("made", "broken", "--configfile", "more.yaml", "--config", "own=3", fails=True)
    assert seen["now"] == ["broken", "made", True, False, True, False]
    assert seen["more"] == ["made", 1, True] and seen["jobs"] == ["broken", "made"]
    read = seen["read"]
    assert [Path(one).name for one in read["overriding_files"]] == ["more.yaml"]
    assert {Path(one).name for one in read["config_files"]} == {"own.yaml", "more.yaml"}
    assert read["overrides"] == {"own": 3} and Path(read["directory"]) == tmp_path
    assert read["is_main_process"] and not read["in_module"]
    assert (tmp_path / "made").exists() and seen["locked"], "it went on after the failure"
    assert internals.SELECTING_JOBS in seen["texts"] and "a word of ours" in seen["said"]
    for event, fields in {
        "job_info": {"jobid", "output", "shellcmd"},
        "job_finished": {"job_id"},
        "job_error": {"jobid", "log"},
        "progress": {"done", "total"},
        "job_started": set(),
    }.items():
        assert fields <= set(seen["events"][event])


def test_idle_forced_dry_touching_and_quiet_runs(observe, tmp_path):
    (tmp_path / "made").touch()
    idle = observe("--touch", "-p")
    assert "idle" in idle["texts"] and idle["now"][-3:] == [True, True, True]
    assert not observe("-n")["now"][-4]
    forced = observe("--quiet", "progress", "--config", "force=1")
    assert forced["jobs"] == ["made"]
    assert "a word of ours" not in forced["said"]


def test_a_module_s_prefix(observe, tmp_path):
    (tmp_path / "outer").write_text(
        'module inner:\n  snakefile: "Snakefile"\n  prefix: "p"\n  config: {}\n'
        "use rule * from inner"
    )
    seen = observe("-s", "outer", "p/made", "--persistence-backend", "db")
    assert seen["read"]["in_module"] and seen["more"][0] == "p/made"
    assert not seen["locked"], "muq unlock finds no file, and so leaves a database's lock alone"


def test_configs_are_read_as_snakemake_reads_them(tmp_path):
    (tmp_path / "c.yaml").write_text("seed: 0123")
    assert internals.read_config(tmp_path / "c.yaml") == {"seed": 83}
    assert internals.read_config(tmp_path / "none.yaml") is None
    assert internals.parse_overrides(["seed=1", "names=[x, y]"]) == {"seed": 1, "names": ["x", "y"]}
    assert isinstance(internals.logger(), logging.Logger)
    with pytest.raises(ValueError, match="name=value"):
        internals.parse_overrides(["a"])


def test_only_that_module_knows_snakemake_whose_version_is_bounded():
    users = [
        p.name
        for p in ROOT.glob("muq/**/*.py")
        if re.search(r"(?m)^ *(from|import) snakemake", p.read_text())
    ]
    assert users == ["internals.py"]
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (least,) = re.findall(r"snakemake>=([\d.]+),<", " ".join(needs))
    assert f'min_version("{least}")' in (ROOT / "Snakefile").read_text()


@pytest.fixture
def locked(tmp_path, monkeypatch):
    """By this process, on a file system whose locks succeed and do nothing."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(heartbeat.fcntl, "flock", lambda *_: None)
    heartbeat.sign_in()
    internals.LOCKS.mkdir(parents=True)
    (lock := internals.LOCKS / "0.output.lock").touch()
    return lock


def test_a_live_run_keeps_its_lock_where_locks_do_nothing(locked, monkeypatch):
    assert "the lock stays" in heartbeat.unlock() and locked.exists()
    monkeypatch.setattr(heartbeat, "_start_of", lambda pid: None)
    assert "now removed" in heartbeat.unlock() and not locked.exists()


@pytest.mark.parametrize("fault", ["started on", "no note", "No locks"])
def test_so_does_one_that_cannot_be_judged(locked, monkeypatch, fault):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(heartbeat, "_start_of", lambda pid: None)
    if fault == "started on":
        monkeypatch.setattr(heartbeat.socket, "gethostname", lambda: "another")
    elif fault == "no note":
        next(Path(heartbeat.SCRATCH, "runs").iterdir()).unlink()
    else:
        monkeypatch.setattr(heartbeat.fcntl, "flock", refuse)
    with pytest.raises(MuqError, match=f"{fault}.*snakemake --unlock"):
        heartbeat.unlock()
    assert locked.exists()


def test_a_worker_ends_where_its_group_takes_no_signal(monkeypatch):
    """macOS answers so if a group has only processes that have ended."""

    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    worker = Worker(sys.executable, "-c", "import time; time.sleep(600)")
    monkeypatch.setattr(os, "killpg", refuse)
    worker.stop()
    assert worker.process.returncode == -9
