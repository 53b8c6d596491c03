"""The columns that survey tools add to their exports, which are no one's answers."""

import re
from collections.abc import Sequence

_QUALTRICS = re.compile(
    r"(Start|End|Recorded)Date|Status|IPAddress|Progress|Duration \(in seconds\)|Finished|"
    r"ResponseId|Recipient(FirstName|LastName|Email)|External(Data)?Reference|"
    r"Location(Latitude|Longitude)|DistributionChannel|UserLanguage|Q_[A-Z]\w+"
)
_REDCAP = re.compile(r"redcap_\w+|\w+_(complete|timestamp)")
_REDCAP_LABELS = re.compile(
    r"Complete\?( \(\d+\))?|Survey (Timestamp|Identifier)( \(\d+\))?|Event Name|Repeat Inst\w+"
)


def bookkeeping(names: Sequence[str]) -> list[str]:
    """Those of Qualtrics and REDCap, if the names show that the table is from one of them."""
    if {"StartDate", "ResponseId"} <= set(names):
        pattern = _QUALTRICS
    elif any(name.startswith("redcap_") for name in names) or (
        names[0].endswith("_id") and names[-1].endswith("_complete")
    ):
        pattern = _REDCAP
    elif names[-1].startswith("Complete?"):
        pattern = _REDCAP_LABELS
    else:
        return []
    return list(filter(pattern.fullmatch, names))
