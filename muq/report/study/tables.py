"""Lay out a study's summaries for reading."""

import math
from typing import Any

import pandas as pd

from muq.inference.methods import ORACLE
from muq.report.tables import TextTable, number, significant, with_error
from muq.study.config.grid import combinations, describe
from muq.study.config.spec import Claim, InclusionTable, Side
from muq.study.summaries.claims import MEASURES
from muq.study.summaries.printed import SNR
from muq.study.summaries.summary import Summary

_COLUMNS = {  # heading and decimals
    "mean": ("mean", 3),
    "bias": ("bias", 3),
    "rmse": ("RMSE", 3),
    "agreement": ("same median model", 2),
    "agreement_highest": ("same highest model", 2),
    "snr": ("SNR", 1),
    "seed_sd": ("sd between seeds", 3),
    "effective_draws": ("effective draws", 0),
    "missing_cells": ("missing cells", 3),
    "missing_rows": ("incomplete rows", 3),
    "seconds": ("CPU seconds", 4),
    "accuracy_per_second": ("1 / (MSE × seconds)", 0),
    "efficiency": ("1 / (seed variance × seconds)", 0),
}
_ERRORS = "Monte Carlo standard errors are in brackets."
_CAPTIONS = {
    "performance": "Each method against the oracle, over the terms and the replicates analysed. "
    + _ERRORS,
    "by_term": "Each term's estimate, and its bias and RMSE against the oracle. " + _ERRORS,
    "speed": "CPU time per dataset, and accuracy per second against the oracle (MSE) and between "
    "seeds. " + _ERRORS,
    "failures": "Replicates that a method could not analyse.",
}


def standard_tables(summary: Summary) -> dict[str, tuple[pd.DataFrame, TextTable]]:
    """By name: the numbers, and the table to read."""
    tables, grid = {}, summary.first.about.grid
    for name, caption in _CAPTIONS.items():
        frame = getattr(summary, name)
        keys = [key for key in (*grid, "method", "term", "reason") if key in frame]
        shown = frame[
            [*keys, *(key for key in ("analysed", "failed", "warned") if key in frame)]
        ].copy()
        for column, (heading, digits) in _COLUMNS.items():
            if f"{column}_mcse" in frame and frame[column].notna().any():
                pairs = zip(frame[column], frame[f"{column}_mcse"], strict=True)
                shown[heading] = [
                    number(v, digits)
                    if column.startswith(("missing", "effective"))
                    else with_error(v, e, digits)
                    for v, e in pairs
                ]
        tables[name] = frame, TextTable.of(caption, shown, len(keys))
    return tables


def _inclusion_cell(row: dict[str, Any] | None) -> str:
    if row is None:
        return "–"
    if row["term"] == SNR:
        return number(row["mean"], 1) if row["quoted"] else with_error(row["mean"], row["mcse"], 1)
    return with_error(row["mean"], row["sd"], 2) if row["sd"] >= 0.01 else number(row["mean"], 2)


def inclusion_layout(
    cells: pd.DataFrame, spec: InclusionTable, grid: dict[str, list[Any]]
) -> TextTable:
    across, terms, records = (
        spec.columns,
        list(dict.fromkeys(cells["term"])),
        cells.to_dict("records"),
    )
    others = {name: levels for name, levels in grid.items() if name != across}

    def line(method: str, block: dict[str, Any]) -> list[str]:
        own = {
            (r[across], r["term"]): r
            for r in records
            if r["method"] == method and all(r[k] == v for k, v in block.items())
        }
        failed = sum(r["failed"] for (_, term), r in own.items() if term == terms[0])
        label = f"{method} (quoted)" if any(r["quoted"] for r in own.values()) else method
        return [
            label,
            *(_inclusion_cell(own.get((level, term))) for level in grid[across] for term in terms),
            number(failed, 0),
        ]

    rows = [line(ORACLE, {})]
    for block in combinations(others):
        rows += [[describe(block)]] * bool(block)
        rows += [
            line(method, block) for method in dict.fromkeys(cells["method"]) if method != ORACLE
        ]
    caption = (
        f"{spec.caption} Mean inclusion probabilities of the true terms, with the standard "
        "deviation in brackets where it reaches "
        "0.01, and mean SNR with its standard error. The oracle's row pools the blocks. The last "
        "column counts replicates that could not be analysed."
    )
    spans = [("", 1), *((describe({across: level}), len(terms)) for level in grid[across]), ("", 1)]
    header = ["method", *terms * len(grid[across]), "failed"]
    # Aligned left, the means line up whether or not a bracket follows.
    return TextTable(caption.strip(), header, rows, len(header) - 1, spans)


def comparison_layout(rows: list[dict[str, Any]]) -> TextTable:
    body = []
    for row in rows:
        digits = 1 if row["term"] == SNR else 2
        verdict = {True: "agrees", False: "differs", None: "–"}[row["agrees"]]
        numbers = [
            number(row["mean"], digits),
            with_error(row["ours"], row["mcse"], digits + 1),
            number(row["bracket"], digits),
            number(row["our_bracket"], digits),
        ]
        body.append([describe(row["where"]), row["method"], row["term"], *numbers, verdict])
    caption = (
        "Each printed number beside ours. A mean agrees if it is within the printed rounding "
        "plus three standard errors of the difference. "
        "The bracket is a standard deviation for a probability, and a standard error for the SNR."
    )
    return TextTable(
        caption,
        [
            "scenario",
            "method",
            "term",
            "printed",
            "ours (MCSE)",
            "printed bracket",
            "our bracket",
            "verdict",
        ],
        body,
        3,
    )


def claim_layout(claim: Claim, cells: list[dict[str, Any]]) -> TextTable:
    def name(side: Side | float) -> str:
        if not isinstance(side, Side):
            return f"{side:g}"
        gain = f" − {claim.minus}" if claim.minus else ""
        return side.method + gain + (f" at {describe(side.where)}" if side.where else "")

    left, right = name(claim.left), name(claim.right)
    relation = {
        "less": "is less than",
        "greater": "is greater than",
        "similar": f"is within {claim.margin:g} of",
    }[claim.relation]
    scope = "; ".join(filter(None, [describe(claim.where), ", ".join(claim.terms or [])]))
    caption = (
        f"Test: the {MEASURES[claim.measure]} of {left} {relation} "
        f"{'that of ' * isinstance(claim.right, Side)}{right}" + (f" ({scope})." if scope else ".")
    )
    rows = [
        [
            describe(c["cell"]) or "overall",
            *(
                significant(c[k]) if math.isfinite(c[k]) else "–"
                for k in ("left", "right", "difference", "mcse")
            ),
            c["verdict"],
        ]
        for c in cells
    ]
    return TextTable(caption, ["where", left, right, "difference", "MCSE", "verdict"], rows)
