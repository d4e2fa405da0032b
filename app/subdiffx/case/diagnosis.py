"""Turning pydantic's findings into one message that says what to change."""

from pydantic import ValidationError

from subdiffx.case.messages import CaseError, Key
from subdiffx.case.sections import SECTIONS
from subdiffx.runtime.phrases import closest, did_you_mean, shown

_TOP_LEVEL = ["parameters", *(name.removesuffix(".NAME") for name in SECTIONS)]

# Words from other solvers, which no spelling distance would find.
_SYNONYMS = {
    "dirichlet": "value",
    "neumann": "inflow",
    "flux": "inflow",
    "robin": "transfer",
    "mesh": "domain",
    "geometry": "domain",
    "materials": "regions",
    "d": "diffusivity",
    "dt": "steps",
    "method": "scheme",
    "folder": "directory",
}


def diagnose(failure: ValidationError) -> CaseError:
    """The fault to report. A misspelt key comes first, as it also makes a key go missing."""
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key, cause = error["loc"], error.get("ctx", {}).get("error")
    if isinstance(cause, CaseError):
        return CaseError(cause.cause, (*key, *cause.key))
    match error["type"]:
        case "extra_forbidden":
            return unknown_key(key)
        case "missing":
            return CaseError("is required" if key[1:] else f"the [{key[0]}] table is required", key)
        case "model_type" if key[1:]:
            return CaseError(f"must be a table of its own, as in [{key[0]}.NAME]", key)
        case "model_type":
            return CaseError(f"must be a table, not {shown(error['input'])}", key)
    return CaseError(error["msg"], key)


def unknown_key(key: Key) -> CaseError:
    """The error for a key that its table does not have."""
    word = str(key[-1])
    table = f"{key[0]}.NAME" if len(key) == 3 else str(key[0])
    known = list(SECTIONS[table].model_fields) if key[1:] else _TOP_LEVEL
    homes = [f"[{name}]" for name, model in SECTIONS.items() if word in model.model_fields]
    if homes:
        hint = f"it belongs in {' or '.join(homes)}"
    elif _SYNONYMS.get(word.lower()) in known:
        hint = f"did you mean {_SYNONYMS[word.lower()]!r}?"
    else:
        elsewhere = [
            f"{name}.{field}" for name in SECTIONS for field in SECTIONS[name].model_fields
        ]
        fields = {path.rpartition(".")[2]: path for path in reversed(elsewhere)}
        match = closest(word, [*fields, *known])
        far = match is not None and match not in known and closest(word, known) is None
        hint = f"did you mean {fields[match]!r}?" if match and far else did_you_mean(word, known)
    return CaseError(f"unknown {'key' if key[1:] or homes else 'table'}; {hint}", key)
