"""Write an experiment's tables, figures and page."""

import html
import json
import platform
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

from muq.files import json_ready, replacing, write_text
from muq.reading.writing import to_csv
from muq.report.pages import png_url, render_page
from muq.report.study.fragments import fragment
from muq.report.study.labels import Labeller
from muq.report.study.tables import (
    claim_layout,
    comparison_layout,
    inclusion_layout,
    standard_tables,
)
from muq.study.running.tasks import Presentation, caption_file
from muq.study.summaries.claims import INCONCLUSIVE, NOT_REPRODUCED, REPRODUCED, judge
from muq.study.summaries.comparisons import calibration_table
from muq.study.summaries.exports import write_rsimsum
from muq.study.summaries.header import FORMAT_VERSION
from muq.study.summaries.printed import compare_with_printed, inclusion_table
from muq.study.summaries.results import read_blocks
from muq.study.summaries.summary import Summary, summarise

_LIBRARIES = (
    "muq-missing",
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "pyarrow",
    "matplotlib",
    "snakemake",
)


def _write_caption(plan: Presentation, output: str, caption: str) -> None:
    """Snakemake takes it as a Jinja template of reStructuredText, and it must stay text."""
    text = html.escape(" ".join(caption.split())).replace("{", "&#123;")
    write_text(caption_file(Path(plan.directory), output), f".. raw:: html\n\n   <p>{text}</p>\n\n")


def _figures(plan: Presentation, summary: Summary) -> list[dict[str, Any]]:
    if not plan.wanted.figures:
        return []
    from muq.report.study.figures import KINDS
    from muq.report.study.figures.figure_data import FigureData
    from muq.report.style import render, styled

    source, shown = FigureData(summary, plan.scenarios, Labeller(plan.labels)), []
    for spec in plan.wanted.figures:
        with styled():
            figure, caption = KINDS[spec.figure.kind](source, spec)
        images = {"png": render(figure, "png")}
        figure.set_layout_engine("none")  # the layout is settled, and costs as much as drawing
        images["pdf"] = render(figure, "pdf")
        for suffix, image in images.items():
            with replacing(Path(plan.figure_directory, f"{spec.stem}.{suffix}")) as temporary:
                temporary.write_bytes(image)
        caption = " ".join(
            filter(
                None,
                [
                    spec.figure.caption,
                    f"({source.labels.describe(spec.fixed)}.)" if spec.fixed else "",
                    caption,
                ],
            )
        )
        _write_caption(plan, f"{spec.stem}.png", caption)
        shown.append(
            {
                "name": spec.stem,
                "url": png_url(images["png"]),
                "caption": caption,
                "width": round(110 * figure.get_figwidth()),
            }
        )
    return shown


def present(plan: Presentation) -> None:
    """Everything of one experiment that is read by people."""
    directory, true_terms = Path(plan.directory), plan.true_terms
    summary = summarise(read_blocks(directory), true_terms)
    block, about = summary.first, summary.first.about
    tables, comparisons, labels, further = {}, {}, Labeller(plan.labels), plan.wanted.further
    for spec in plan.wanted.tables:
        cells = inclusion_table(block, true_terms, spec)
        tables[spec.name] = cells, inclusion_layout(cells, spec.table, about.grid, labels)
        if spec.printed and spec.first:
            comparisons[spec.name] = compare_with_printed(block, spec)
    featured = list(tables)
    tables |= standard_tables(summary, plan.wanted, labels)
    for name, (frame, table) in tables.items():
        write_text(directory / f"{name}.csv", to_csv(frame, float_format="%.8g"))
        write_text(directory / f"{name}.md", table.markdown())
        write_text(directory / f"{name}.tex", table.latex())
        write_text(
            directory / "latex" / f"{name}.tex", fragment(table, f"tab:{plan.experiment}-{name}")
        )
        _write_caption(plan, f"{name}.csv", table.caption)
    if "calibration" in further:
        text = to_csv(calibration_table(block), float_format="%.8g")
        write_text(directory / f"{further['calibration']}.csv", text)
    if "coefficients" in further:
        write_rsimsum(directory)
    printed = [cell for spec in plan.wanted.tables if spec.first for cell in spec.printed]
    claims = [judge(claim, block, printed) for claim in plan.wanted.claims]
    findings = {"format_version": FORMAT_VERSION, "printed": comparisons, "claims": claims}
    write_text(directory / "findings.json", json.dumps(json_ready(findings), indent=1))

    counts = Counter(claim["verdict"] for claim in claims)
    compared = [
        {
            "name": name,
            "table": comparison_layout(rows, labels),
            "agree": sum(row["agrees"] is True for row in rows),
            "differ": sum(row["agrees"] is False for row in rows),
        }
        for name, rows in comparisons.items()
    ]
    trouble = summary.performance.groupby("method", sort=False)[["failed", "warned"]].sum()
    section = {
        "name": plan.experiment,
        "title": plan.title or plan.experiment,
        "datasets": about.replicates * len(about.scenarios),
        "shortened": about.replicates < plan.replicates,
        "verdicts": [counts[verdict] for verdict in (REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE)],
        "printed": [{key: one[key] for key in ("agree", "differ")} for one in compared],
    }
    section["html"] = render_page(
        "experiment.html",
        section=section,
        plan=plan,
        about=about,
        used=len(block.value),
        warnings=list(
            dict.fromkeys(one for scenario in plan.scenarios for one in scenario.warnings)
        ),
        trouble=trouble[trouble.any(axis=1)].to_dict("index"),
        featured={name: tables[name][1] for name in featured},
        others={
            name: table
            for name, (_, table) in tables.items()
            if name not in featured and table.rows
        },
        figures=_figures(plan, summary),
        compared=compared,
        claims=[
            judged | {"table": claim_layout(claim, judged["cells"], labels)}
            for claim, judged in zip(plan.wanted.claims, claims, strict=True)
        ],
        versions={"python": platform.python_version()}
        | {name: version(name) for name in _LIBRARIES},
    )
    write_text(directory / "plan" / "section.json", json.dumps(section))
    write_text(directory / "report.html", render_page("study.html", sections=[section]))
