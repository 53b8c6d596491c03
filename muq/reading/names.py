"""Tell apart the columns of a table that have the same name."""

import itertools
from collections.abc import Iterable

from muq.reading.cells import clean_label
from muq.reading.declarations import Hint
from muq.reading.messages import Messages


def unique_names(given: Iterable[object], hints: dict[str, Hint], messages: Messages) -> list[str]:
    """Return the names with each repeat numbered, as in 'age (2)'.

    A repeat gets a warning, and a fault in `hints`, so that no analysis uses it unnoticed.
    """
    names = [clean_label(name) for name in given]
    taken = set(names)
    earlier = set()
    for position, name in enumerate(names):
        if name not in earlier:
            earlier.add(name)
            continue
        numbered = (f"{name} ({number})" for number in itertools.count(2))
        new_name = next(candidate for candidate in numbered if candidate not in taken)
        names[position] = new_name
        taken.add(new_name)
        text = f"A later column named '{name}' is called '{new_name}' here."
        messages.warn("duplicate-name", text, [new_name])
        fault = f"The column name '{name}' is a duplicate. Give each column its own name."
        hints.setdefault(new_name, {})["fault"] = fault
    return names
