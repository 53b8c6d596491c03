"""The errors and warnings that muq addresses to its users."""

import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class MuqError(ValueError):
    """Bad input. The message names the cause and the remedy, so it needs no traceback."""

    def __init__(self, message: str, *, key: str = "", blamed: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.blamed = list(blamed)  # columns without which this fault would go
        self.key = key  # the option or config key at fault, if there is one


class CannotAnalyse(MuqError):
    """These data do not admit this method. A study records the reason and goes on."""


class MuqWarning(UserWarning):
    """A result comes with a reservation."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def option(flag: str, value: str) -> str:
    """A flag and its value, to paste into a shell."""
    joint = "=" if value.startswith("-") and not value[1:2].isdigit() else " "
    return flag + joint + shlex.quote(value)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the valid choice nearest to `word`, or else all of them."""
    folded = {str(choice).casefold(): str(choice) for choice in choices}
    nearest = get_close_matches(str(word).casefold(), folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Choose from {listing(folded.values())}." if folded else "There is none to choose."


def require_choice(what: str, word: object, choices: Iterable[object], *, key: str = "") -> None:
    """Raise unless `word` is one of `choices`."""
    choices = list(choices)
    if word not in choices:
        raise MuqError(f"Unknown {what} '{word}'. {suggestion(word, choices)}", key=key)


@contextmanager
def under_key(key: str, *, nested: bool = True) -> Iterator[None]:
    """Note that errors in this block concern the config key `key`.

    Unless `nested`, an error's own key stands beside this one, and is kept as it is.
    """
    try:
        yield
    except MuqError as error:
        error.key = ".".join(filter(None, [key, error.key])) if nested else error.key or key
        raise


@contextmanager
def in_file(name: object) -> Iterator[None]:
    """Begin the message of any error in this block with the file's name and the key at fault."""
    try:
        yield
    except MuqError as error:
        if not name:
            raise
        where = f"{name}: {error.key}" if error.key else name
        raise type(error)(f"{where}: {error}") from error.__cause__


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Catch each distinct MuqWarning. The list is filled when the block ends."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MuqWarning)
        yield messages
    messages += dict.fromkeys(str(one.message) for one in caught if one.category is MuqWarning)
