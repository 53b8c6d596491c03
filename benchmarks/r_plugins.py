"""A study through R plug-ins, beside a plain R loop that calls the same function.

    python -m benchmarks.r_plugins

It needs R with mice. The fixed costs are those of two replicates. It exits with an error if the
rest takes more than 1.5 times the loop's, or if `muq check` misses the time by a factor of two.
"""

import re
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml

from muq.template import create_study

_SOURCE, _REPLICATES = Path(__file__).with_name("van_buuren.R"), 1000


def _cpu(*command: object, cwd: Path) -> tuple[float, str]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, check=True, text=True
    )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, done.stdout


def main(study: Path) -> bool:
    create_study(study)
    shutil.copy(_SOURCE, study)
    path = study / "config/experiments/van_buuren.yaml"
    config = yaml.safe_load(path.read_text())
    for other in path.parent.iterdir():
        other.unlink()
    for label, name in (("predict", "predict"), ("noise", "nob")):
        function = f"{_SOURCE.name}:impute_and_pool"
        config["methods"][label] = {"function": function, "options": {"method": name}}
    path.write_text(yaml.safe_dump(config | {"replicates": _REPLICATES}))
    said = _cpu(sys.executable, "-m", "muq", "check", path.stem, cwd=study)[1]
    (stated,) = re.findall(r"about (\d+) s of CPU", said)
    seconds = {}
    for count in (2, _REPLICATES):
        settings = "--config", f"replicates={count}", f"results=r{count}"
        ours = _cpu(sys.executable, "-m", "snakemake", "-c1", path.stem, *settings, cwd=study)[0]
        loop = _cpu("Rscript", "-e", f"source('{_SOURCE.name}'); plain_loop({count})", cwd=study)[0]
        seconds[count] = ours, loop
    (fixed, start), (ours, loop) = seconds.values()
    ratio, guess = (ours - fixed) / (loop - start), float(stated) / ours
    print(
        f"muq {ours:.1f} s, of which {fixed:.1f} fixed; the loop {loop:.1f} s, of which {start:.1f}"
    )
    print(
        f"Beyond the fixed costs the ratio is {ratio:.2f}. muq check said {stated} s: {guess:.2f}"
    )
    print(pd.read_csv(study / f"r{_REPLICATES}/van_buuren/results.csv").round(3).to_string())
    return ratio <= 1.5 and 0.5 <= guess <= 2


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        sys.exit(not main(Path(directory)))
