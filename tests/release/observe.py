"""What a user's program can see of muq, as plain values.

`recorded.json` is this file's output with commit 0b59538 on the path:

    python tests/release/observe.py > tests/release/recorded.json

So it uses only what that release exported. Neither file changes with a later release.
"""

import inspect
import json
import warnings

import numpy as np
import pandas as pd
import typer

import muq
import muq.cli


def _parameters(function):
    return [
        {
            "name": one.name,
            "by_position": one.kind != one.KEYWORD_ONLY,
            "required": one.default is one.empty,
        }
        for one in inspect.signature(function).parameters.values()
    ]


def _members(owner, prefix):
    """Each public name, with its parameters if it is a function."""
    members = {name: getattr(owner, name) for name in dir(owner) if not name.startswith("_")}
    return {
        f"{prefix}.{name}": _parameters(value) if inspect.isroutine(value) else None
        for name, value in members.items()
    }


def names():
    ozone = muq.datasets.ozone()
    shipped = ("airquality", "boston", "load", "masked_ozone", "ozone", "path")
    return (
        _members(muq, "muq")
        | {f"datasets.{name}": _parameters(getattr(muq.datasets, name)) for name in shipped}
        | _members(muq.select(ozone, "y ~ x6"), "Selection")
        | _members(muq.compare_errors(ozone, "y ~ x6", psi="x7"), "ErrorComparison")
    )


def flags():
    """Each command's arguments in their order, and its flags with what they take."""
    return {
        name: {
            "arguments": [p.name for p in command.params if p.param_type_name == "argument"],
            "flags": {
                flag: {"switch": p.is_flag, "repeats": p.multiple, "required": p.required}
                for p in command.params
                if p.param_type_name == "option"
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
        for name, command in typer.main.get_command(muq.cli.app).commands.items()
    }


def mixed_table():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "a": rng.normal(size=120),
            "b": rng.lognormal(0, 0.3, 120),
            "c": rng.normal(size=120),
            "site": rng.choice(["east", "north", "west"], 120),
            "dose": rng.choice([0.5, 1, 2], 120),
        }
    )
    frame["y"] = frame["a"] + (frame["site"] == "west") + rng.normal(size=120)
    return frame.mask(rng.random(frame.shape) < [0.1, 0.05, 0, 0.05, 0, 0.05])


def normal_table():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(150, 1)) + rng.normal(size=(150, 4))
    holed = pd.DataFrame(np.where(rng.random(x.shape) < 0.1, np.nan, x), columns=list("abcd"))
    return holed.assign(y=x[:, 0] + 0.2 * x[:, 1] + rng.normal(size=150))


def analyses(**released):
    """Calls by name. `released` holds the options that give the release's numbers."""
    ozone, masked, mixed = muq.datasets.ozone(), muq.datasets.masked_ozone(), mixed_table()
    formula = "y ~ a * C(dose) + log(b) + poly(c, 2) + site"
    named = {"small": "y ~ x7", "large": "y ~ x6 + poly(x7, 2) + x8"}
    return {
        "complete": lambda: muq.select(ozone, response="y", g="zellner-siow"),
        "normal table": lambda: muq.select(normal_table(), response="y"),
        "joint": lambda: muq.select(masked, response="y", **released),
        "given prior": lambda: muq.select(masked, response="y", covariate_prior="jeffreys", top=3),
        "imputed": lambda: muq.select(masked, response="y", method="imputed"),
        "its": lambda: muq.select(masked, response="y", method="its", model_prior="uniform"),
        "deletion": lambda: muq.select(mixed, formula, method="deletion", **released),
        "formula": lambda: muq.select(mixed, formula, top=3, seed=4, **released),
        "roles": lambda: muq.select(
            mixed, response="y", always="c", auxiliary="b", categorical="dose",
            groups={"both": ["a", "site"]}, **released,
        ),
        "compare": lambda: muq.compare(masked, named, **released),
        "variances": lambda: muq.compare_errors(masked, "y ~ x6 + x7", psi="x4^2", **released),
        "tails": lambda: muq.compare_errors(mixed, "y ~ a + site", df=4, **released),
    }  # fmt: skip


def numbers(result):
    found = result.to_dict()
    if isinstance(result, muq.Selection):
        found["predictions"] = result.predict(result.problem.frame[:12]).to_dict("records")
    return found


def holes():
    holed = muq.ampute(muq.datasets.ozone(), 0.3, mechanism="MAR", columns=["x6", "x7"], seed=5)
    return np.flatnonzero(holed.isna()).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results = {name: numbers(call()) for name, call in analyses().items()}
    print(json.dumps({"names": names(), "flags": flags(), "results": results, "holes": holes()}))
