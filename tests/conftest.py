import os
import subprocess
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.commands import forked

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """Two workers share the compiling. Otherwise each would wait while the other compiles."""
    from muq.analysis.compiling import load_kernels

    shares = {
        "gw0": ["flexible", "families", "flexibleplus"],
        "gw1": ["sampler", "enumeration", "slab", "familiesplus"],
    }
    if groups := shares.get(os.environ.get("PYTEST_XDIST_WORKER")):
        load_kernels(*groups)


@pytest.fixture(scope="session")
def run():
    """Run `muq` or `snakemake` as a user would, and check that it ends as expected."""

    def run(program, *arguments, cwd=None, fails=False, **options):
        command = [sys.executable, "-m", program, *map(str, arguments)]
        if program == "muq" and not options:
            done = forked(command[3:], cwd)
        else:
            done = subprocess.run(
                command, cwd=cwd, capture_output=True, text=True, check=False, **options
            )
        assert bool(done.returncode) == fails, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
