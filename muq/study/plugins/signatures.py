"""The parameters that a user's function must have, and the message if it has others."""

from collections.abc import Collection, Mapping, Sequence

# The arguments that muq passes by position, by their number. Python also gets `rng` after them.
ARGUMENTS = {0: (), 1: ("table",), 3: ("table", "response", "covariates")}


def misplaced(
    parameters: Mapping[str, bool], arguments: Sequence[str], by_name: Collection[str]
) -> str:
    """Say what goes wrong when the positional `parameters` get these `arguments`, or return "".

    `parameters` tells of each whether it is required. A required one may have any name, except one
    that muq gives another meaning. `by_name` holds the names that muq can pass as keywords.
    """
    reserved = {*arguments, *by_name, "rng", "formula", "family"}
    for (parameter, required), argument in zip(parameters.items(), arguments, strict=False):
        if required and parameter != argument and parameter in reserved:
            return f"its parameter `{parameter}` would receive `{argument}`"
    return ""


def advice(start: str, arguments: Sequence[str], by_name: Collection[str]) -> str:
    """Give the expected signature. `start` is "function" in R, and the def's start in Python."""
    text = f"Write it as {start}({', '.join(arguments)}), followed by its options"
    further = [name for name in dict.fromkeys(by_name) if name not in arguments]
    return f"{text} and any of {', '.join(further)}." if further else f"{text}."
