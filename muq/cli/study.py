"""Commands for simulation studies."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from muq.cli import options as o
from muq.cli.running import emit, warn
from muq.exceptions import MuqError, in_file, require_choice

ConfigFile = Annotated[
    Path | None, Option(help="Overrides config/config.yaml, as it does for snakemake.")
]


def _plan(configfile: Path | None, experiments: list[str] | None) -> Any:
    from muq.study.config.yaml_files import read_yaml
    from muq.study.plan import Plan

    paths = [Path("config/config.yaml"), *([configfile] if configfile else [])]
    if not paths[0].exists():
        raise MuqError(
            "There is no config/config.yaml here. Run this in a study's directory; `muq init "
            "DIR` makes one."
        )
    config: dict[str, Any] = {}
    for path in paths:
        with in_file(path):
            content = read_yaml(path)
            if not isinstance(content, dict):
                raise MuqError("Write `key: value` lines here.")
        config |= content
    return Plan(
        config, " + ".join(map(str, paths)), [Path(name).stem for name in experiments or []]
    )


def _duration(seconds: float) -> str:
    return (
        f"{seconds:.0f} s"
        if seconds < 100
        else f"{seconds / 60:.1f} min"
        if seconds < 6000
        else f"{seconds / 3600:.1f} h"
    )


def init(directory: Annotated[Path, Argument(help="Where to put it.")]) -> None:
    """Write a study's directory, with the paper's experiments."""
    from muq.template import create_study

    create_study(directory)
    print(f"Wrote a study to {directory}. Run it there with: snakemake --cores 2")


def check(
    experiments: Annotated[o.List, Argument(help="Names or files; by default all.")] = None,
    configfile: ConfigFile = None,
) -> None:
    """Validate the configs, and list the scenarios, the jobs and a run-time estimate."""
    from muq.study.config.grid import describe

    plan, total = _plan(configfile, experiments), 0.0
    for name, one in plan.experiments.items():
        experiment, counted = one.experiment, bool(experiments) or name in plan.default
        jobs, seconds = one.workload()
        total += seconds * counted
        print(
            f"{name}: {len(experiment.scenarios)} scenarios × {experiment.replicates:,} "
            f"replicates, {jobs:,} jobs, about {_duration(seconds)} of "
            f"CPU{'' if counted else ' (not in the default target)'}"
        )
        print(f"  methods: {', '.join(experiment.methods)}")
        shown = experiment.scenarios if experiments else experiment.scenarios[:8]
        for scenario in shown:
            print(f"  {describe(scenario.factors) or 'one scenario'}")
        if len(shown) < len(experiment.scenarios):
            print(f"  … `muq check {name}` lists all")
        warn(
            list(
                dict.fromkeys(
                    f"{name}: {remark}"
                    for scenario in experiment.scenarios
                    for remark in scenario.remarks
                )
            )
        )
    print(
        f"No mistakes found. Estimated run time from scratch: {_duration(total)} on one core, "
        f"{_duration(total / 2)} on two."
    )


@o.takes({"json"})
def replicate(
    experiment: str,
    number: Annotated[int, Argument(min=1, help="The replicate, counted from 1.")],
    where: Annotated[o.List, Option(help="factor=level, for each factor of the grid.")] = None,
    configfile: ConfigFile = None,
    out: Annotated[Path | None, Option(help="Write the amputed table here.")] = None,
    complete: Annotated[Path | None, Option(help="Write the complete table here.")] = None,
    **options: Any,
) -> None:
    """Regenerate one replicate, and run every method on it."""
    from muq.files import json_ready
    from muq.report.tables import TextTable, with_error
    from muq.study.config.grid import describe, matches
    from muq.study.generating.dataset import frame_of
    from muq.study.generating.generators import generate
    from muq.study.running.estimate import Estimator

    (plan,) = _plan(configfile, [experiment]).experiments.values()
    loaded, wanted = plan.experiment, {}
    for name, _, text in (
        pair.strip().partition("=") for value in where or [] for pair in value.split(",")
    ):
        require_choice("grid factor", name, loaded.outline.grid)
        levels = {str(level): level for level in loaded.outline.grid[name]}
        require_choice(f"level of {name}", text, levels)
        wanted[name] = levels[text]
    found = [s for s, scenario in enumerate(loaded.scenarios) if matches(scenario.factors, wanted)]
    if len(found) > 1:
        example = " ".join(
            f"--where '{name}={level}'"
            for name, level in loaded.scenarios[found[0]].factors.items()
        )
        raise MuqError(f"{len(found)} scenarios fit. Choose one, as in {example}")
    scenario = loaded.scenarios[found[0]]
    dataset, mask = generate(loaded.seed, loaded.name, scenario.generation, number)
    estimates = {
        label: Estimator(loaded.seed, loaded.name, label, scenario.assignment(label), dataset)(
            dataset, mask, number
        )
        for label in loaded.methods
    }
    terms = scenario.terms
    values = {label: estimate.by_term(terms) for label, estimate in estimates.items()}
    if options["json"]:
        methods = {
            label: {"terms": values[label], "warnings": e.warnings, "reason": e.reason or None}
            for label, e in estimates.items()
        }
        print(
            json.dumps(
                json_ready({"factors": scenario.factors, "replicate": number, "methods": methods}),
                indent=1,
            )
        )
    else:
        caption = (
            f"{loaded.name}, replicate {number}, {describe(scenario.factors)}: {mask.sum()} "
            f"cells missing in {mask.any(axis=1).sum()} of {len(mask)} rows. Monte Carlo errors "
            "are in brackets."
        )
        rows = [
            [term, *(with_error(v[term]["value"], v[term]["mcse"], 4) for v in values.values())]
            for term in terms
        ]
        print(TextTable(caption, ["term", *values], rows).text())
        warn(
            [
                f"{label}: {text}"
                for label, e in estimates.items()
                for text in filter(None, [e.reason, *e.warnings])
            ]
        )
    for path, table in ((out, dataset.masked(mask)), (complete, dataset)):
        if path:
            emit(frame_of(table.columns.values()), path)


def schema(kind: Annotated[str, Argument(help="experiment or config.")] = "experiment") -> None:
    """Print the JSON Schema of a config file, for editors."""
    from muq.study.config.schema import experiment_schema
    from muq.study.config.spec import Study

    require_choice("kind of file", kind, ("experiment", "config"))
    print(
        json.dumps(
            experiment_schema() if kind == "experiment" else Study.model_json_schema(),
            indent=1,
        )
    )
