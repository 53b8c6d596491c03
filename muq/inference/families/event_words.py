"""What the name of a level, or of a column, says of an event."""

import re

_EVENTS = re.compile(
    r"true|t|yes|y|1|cases?|dead|died?|deaths?|deceased|expired|fatal|killed|events?|"
    r"fail(s|ed|ure)?|relapsed?|recur(red|rence)|progress(ed|ion)|bad|default(ed)?|diseased?|sick|"
    r"ill|infected|affected|pos(itive)?|present|abnormal|malignant|cancer|tumou?r|defect(ive)?|"
    r"fraud|churn(ed)?|readmitted"
)
_NONE = re.compile(
    r"false|f|n|0|none|controls?|alive|liv(ed|ing)|surviv(ed|or)|censored|good|healthy|well|normal|"
    r"benign|neg(ative)?|absent|success|pass(ed)?|ok"
)
_NEGATIONS = "no", "not", "non", "never", "without", "free", "didn"
_CENSORING = re.compile(r"(is)?(cens(or(ed|ing)?)?|cnsr?)(fl|flag|ind)?|alive|living|survived")


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|^\d+$", re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def sense(level: str) -> int:
    """1 if it names an event, −1 if it names none or is a negation, and otherwise 0."""
    words = _words(level)
    said = any(map(_EVENTS.fullmatch, words)) - any(map(_NONE.fullmatch, words))
    return (-said or -1) if set(words) & set(_NEGATIONS) else said


def names_no_event(level: str) -> bool:
    """A negation of something else, as in 'not known', does not."""
    words = _words(level)
    known = words == ["no"] or any(_EVENTS.fullmatch(w) or _NONE.fullmatch(w) for w in words)
    return known and sense(level) < 0


def is_reversed(event: str, other: str, name: str) -> bool:
    """Whether the words make `other` the event, in a column that is not named after `event`."""
    negated = re.fullmatch(rf"(no[nt]?|un|in|dis){re.escape(other.casefold())}", event.casefold())
    return _words(event) != _words(name) and (bool(negated) or sense(other) > sense(event))


def marks_censoring(name: str) -> bool:
    words = _words(name)
    negated = set(words) & set(_NEGATIONS)  # as in event_free, and unlike not_censored
    return any(map((_EVENTS if negated else _CENSORING).fullmatch, words))
