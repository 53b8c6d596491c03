"""Measure muq against plain NumPy: python -m benchmarks [SECTION …]

It exits with an error if muq and a baseline disagree. A missed speed target is only reported.
"""

import os
import platform
import sys

for library in ("OPENBLAS", "OMP", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

from llvmlite import binding  # noqa: E402

from benchmarks import kernels, scaling, studies  # noqa: E402

SECTIONS = {
    section.__name__: section
    for section in (
        kernels.enumeration,
        kernels.complete,
        kernels.sweeps,
        kernels.replicates,
        kernels.joint,
        kernels.assembly,
        studies.command,
        scaling.growth,
        studies.study,
        studies.large_study,
    )
}

chosen = sys.argv[1:] or list(SECTIONS)
if not set(chosen) <= set(SECTIONS):
    sys.exit(f"Choose from: {', '.join(SECTIONS)}")
print(f"{binding.get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in chosen:
    print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
    SECTIONS[name]()
