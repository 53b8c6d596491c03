"""Lay out the results of a user's analysis for reading."""

import pandas as pd

from muq.report.tables import TextTable, number, significant


def model_text(terms: list[str]) -> str:
    return " + ".join(terms) or "(intercept only)"


def inclusion(
    frame: pd.DataFrame, diagnostics: pd.DataFrame, others: dict[str, pd.DataFrame]
) -> TextTable:
    columns = {
        "probability": (frame["probability"], 3),
        "MCSE": (frame["mcse"], 4),
        "prior": (frame["prior"], 3),
    }
    if diagnostics["r_hat"].notna().any():
        chains = diagnostics.reindex(frame.index)
        columns |= {"R-hat": (chains["r_hat"], 3), "ESS": (chains["ess"], 0)}
    columns |= {f"by {name}": (other["probability"], 3) for name, other in others.items()}
    rows = [
        [term, *(number(values[term], digits) for values, digits in columns.values())]
        for term in frame.index
    ]
    caption = "Inclusion probabilities" + ", and what other analyses would say" * bool(others)
    return TextTable(caption, ["term", *columns], rows)


def models(frame: pd.DataFrame, always: bool, averaged: bool) -> TextTable:
    rows = [
        [
            str(name),
            number(row["probability"]),
            number(row["probability_mcse"], 4),
            number(row["log_bayes_factor"], 2),
            number(row["log_bayes_factor_mcse"], 2),
            model_text(row["terms"]),
        ]
        for name, row in frame.iterrows()
    ]
    if frame["log_bayes_factor"].isna().all():
        header = ["model", "probability", "MCSE", "terms"]
        return TextTable("Best models", header, [[*row[:3], row[-1]] for row in rows])
    null = "the terms that are always in" if always else "the intercept alone"
    caption = (
        "Best models, with log Bayes factors against "
        f"{null}{', averaged over the completed tables' * averaged}"
    )
    return TextTable(caption, ["model", "probability", "MCSE", "log BF", "MCSE", "terms"], rows)


def coefficients(frame: pd.DataFrame, level: float) -> TextTable:
    names = ["mean", "sd", "lower", "upper"]
    rows = [
        [str(column), *(significant(row[name]) for name in names)]
        for column, row in frame.iterrows()
    ]
    return TextTable(
        f"Model-averaged coefficients, with {100 * level:g} % credible intervals",
        ["column", *names],
        rows,
    )


def column_models(frame: pd.DataFrame) -> TextTable:
    rows = [
        [str(name), r["model"], r["reason"], f"{r['missing']:,}"] for name, r in frame.iterrows()
    ]
    return TextTable("How each column was imputed", ["column", "model", "why", "missing"], rows, 3)


def beside_deletion(results: dict[str, pd.DataFrame], n_complete: int) -> TextTable:
    ours, theirs = (frame["probability"] for frame in results.values())
    rows = [
        [term, number(a), number(b), "differs" if (a > 0.5) != (b > 0.5) else "same"]
        for term, a, b in zip(ours.index, ours, theirs, strict=True)
    ]
    return TextTable(
        f"Inclusion probabilities from the {n_complete:,} complete rows alone",
        ["term", *results, "choice"],
        rows,
    )
