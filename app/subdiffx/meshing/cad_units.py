"""The unit of length that a STEP or IGES file declares."""

import re
from pathlib import Path

from subdiffx.meshing.source import Remarks
from subdiffx.runtime.errors import InputError
from subdiffx.tables.text import read_text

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
# Millimetres, by the unit flag of IGES. Flag 3 refers to a name instead.
_IGES_FLAGS = {
    1: 25.4,
    2: 1,
    4: 304.8,
    5: 1609344,
    6: 1e3,
    7: 1e6,
    8: 0.0254,
    9: 1e-3,
    10: 10,
    11: 2.54e-5,
}
_IGES_NAMES = {"IN": 1, "INCH": 1, "MM": 2, "FT": 4, "M": 6, "UM": 9, "CM": 10}
_UNKNOWN = "its unit of length is not understood. Export it in metres or millimetres."
_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.S)


def step_unit(text: str) -> float:
    """In millimetres, the unit of the first geometric context that has one, or else 1."""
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
    raise InputError(_UNKNOWN)


def iges_unit(text: str) -> float:
    """In millimetres, the unit that the 14th and 15th global parameters give."""
    rest = "".join(line[:72] for line in text.splitlines() if line[72:73] == "G")
    comma = rest[2] if rest.startswith("1H") else ","
    fields: list[str] = []
    while rest and len(fields) < 15:
        string = re.match(r" *(\d+)H", rest)  # Its length comes first, and it may hold commas.
        start = string.end() if string else 0
        end = rest.find(comma, start + (int(string[1]) if string else 0)) % (len(rest) + 1)
        fields.append(rest[start:end].strip())
        rest = rest[end + 1 :]
    flag, name = [*fields[13:], "", ""][:2]
    number = _IGES_NAMES.get(name.upper()) if flag == "3" else int(flag or 1)
    if number not in _IGES_FLAGS:
        raise InputError(_UNKNOWN)
    return float(_IGES_FLAGS[number])


_UNIT_READERS = {".step": step_unit, ".stp": step_unit, ".iges": iges_unit, ".igs": iges_unit}


def unit_of_script(path: Path, scale: float, remarks: Remarks) -> float:
    """In millimetres, the unit of the CAD files that a .geo loads, or 1 to leave it to Gmsh."""
    scripts, units, is_resized = [path.resolve()], set(), False
    for script in scripts:
        text = _STRING_OR_COMMENT.sub(lambda found: found[1] or "", read_text(script))
        is_resized |= bool(re.search(r"\b(Dilate|Affine)\b", text))
        # Any string, as a name may reach Merge through a variable.
        for name in re.findall(r'"([^"\n]{1,200})"', re.sub(r"\bSave\b[^;]*", "", text)):
            file = (script.parent / name).resolve()
            suffix = file.suffix.lower()
            if suffix in _UNIT_READERS and file.is_file():
                units.add(_UNIT_READERS[suffix](read_text(file)))
            elif suffix == ".geo" and file.is_file() and file not in scripts:
                scripts.append(file)
    if units <= {1.0}:
        return 1.0
    # A scale from millimetres to metres shows that the case already allows for Gmsh's habit.
    if len(units) > 1 or is_resized or scale == 1e-3:
        remarks.notes.append(
            "Gmsh converts the CAD files that it loads, by default to millimetres."
        )
        return 1.0
    return units.pop()
