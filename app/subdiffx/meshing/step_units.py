"""The unit of length that a STEP file declares."""

import re

from subdiffx.runtime.errors import InputError

_PREFIXES = {
    "": 1e3,
    "KILO": 1e6,
    "DECI": 1e2,
    "CENTI": 10,
    "MILLI": 1,
    "MICRO": 1e-3,
    "NANO": 1e-6,
}
_LONGEST_CHAIN = 8


def millimetres_per_unit(text: str) -> float:
    """The unit of the first geometric context that has one. With none, millimetres are assumed."""
    text = re.sub(r"'[^']*'|/\*.*?\*/|\s+", "", text, flags=re.S)
    records = dict(re.findall(r"(#\d+)=([^;]*(?:UNIT)[^;]*);", text))
    for units in re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)\)", text):
        for label in units.split(","):
            if "LENGTH_UNIT" in records.get(label, ""):
                return _resolve(label, records)
    return 1.0


def _resolve(label: str, records: dict[str, str]) -> float:
    """Follow definitions such as "an inch is 25.4 of that unit" down to the metre."""
    factor = 1.0
    for _ in range(_LONGEST_CHAIN):
        record = records.get(label, "")
        metric = re.search(r"SI_UNIT\((?:\*,)?(?:\$|\.(\w+)\.),\.METRE\.", record)
        if metric and (metric[1] or "") in _PREFIXES:
            return factor * _PREFIXES[metric[1] or ""]
        if named := re.search(r"CONVERSION_BASED_UNIT\(,(#\d+)", record):
            label = named[1]
        elif multiple := re.search(r"MEASURE\((\d+\.?\d*(?:[Ee][-+]?\d+)?)\),(#\d+)", record):
            factor, label = factor * float(multiple[1]), multiple[2]
    raise InputError("its unit of length is not understood. Export it in metres or millimetres.")
