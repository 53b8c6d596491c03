"""Measure muq against plain NumPy, version 0.1 and R: python -m benchmarks [SECTION …]

It exits with an error if muq and a baseline disagree. A missed speed target is only reported.
The sections that need R run only if they are named.
"""

import os
import platform
import sys
import warnings

for library in ("OPENBLAS", "OMP", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

from llvmlite import binding  # noqa: E402

from benchmarks import calls, kernels, peers, release, scaling, studies  # noqa: E402
from muq import MuqWarning  # noqa: E402

SECTIONS = {
    section.__name__: section
    for section in (
        kernels.enumeration,
        kernels.complete,
        kernels.sweeps,
        kernels.replicates,
        kernels.joint,
        kernels.assembly,
        calls.around_enumeration,
        calls.around_sampling,
        calls.mixed,
        release.oracle,
        release.study_then_and_now,
        studies.command,
        studies.first_call,
        scaling.growth,
        studies.study,
        studies.large_study,
    )
}

chosen = sys.argv[1:] or list(SECTIONS)
SECTIONS |= {section.__name__: section for section in (peers.bms, peers.jags, peers.smcfcs)}
if not set(chosen) <= set(SECTIONS):
    sys.exit(f"Choose from: {', '.join(SECTIONS)}")
warnings.filterwarnings("ignore", category=MuqWarning)
print(f"{binding.get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in chosen:
    print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
    SECTIONS[name]()
