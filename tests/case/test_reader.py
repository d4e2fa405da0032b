import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import launch
from subdiffx.case import SCHEME_NAMES, Case, load_case
from subdiffx.case.expressions.operations import FUNCTIONS
from subdiffx.case.sections import SECTIONS
from subdiffx.runtime.errors import InputError

CLEAN = """\
[domain]  # the café's "pool"
shape = "rectangle"
bounds = [[-1, 1], [0, 1]]

[equation]
alpha = 0.5
source = "1 - x"

[time]
end = 1.0
steps = 1000
scheme = "cn"

[output]
directory = "résultats"
"""
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "mes données" / "case.toml"
    path.parent.mkdir()

    def load(content, *arguments, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_case(path, *arguments, **options)

    return load


ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
ORDINARY = {
    **{encoding: CLEAN.encode(encoding) for encoding in ENCODINGS},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "1e3": CLEAN.replace("1000", "1e3"),
    "capitals": CLEAN.replace('"cn"', '"CN"'),
    "minus": CLEAN.replace("-1", "\u22121"),
    "curly quotes": re.sub('"(.*?)"', "\u201c\\1\u201d", CLEAN),
    "non-breaking spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "number in quotes": CLEAN.replace("0.5", '"0.5"'),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_files_give_the_clean_case(load, form):
    case = load(ORDINARY[form])
    assert case == load(CLEAN)
    assert case.output.directory.parts[-2:] == ("mes données", "résultats")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha", "alpah", r"case.toml, line 6: equation.alpah: .*'alpha'"),
        ("[time]", "[tiem]", r"line 9: tiem: unknown table; did you mean 'time'"),
        ("steps = 1000", "", r"line 9: time.steps: is required"),
        ("[0, 1]]", "[1, 0]]", r"line 3: domain.bounds.1"),
        ("1 - x", "2x", r"line 7: equation.source: .*2\*x"),
        ("0.5", "0,5", r"line 6: .*not a comma"),
        ("0.5", ".5", r"line 6: .*digit on each side"),
        ("1.0", "1.0 s", r"line 10: .*without a unit"),
        ('"cn"', "cn", r"line 12: .*need quotes"),
        ("end", "steps", r"line 11: .*given twice"),
        ("résultats", r"C:\Users\me", r"line 15: .*backslashes"),
        ("résultats", r"out\new", r"line 15: output.directory: .*backslashes"),
        ('"résultats"', r"'out\a'", r"line 15: output.directory: .*backslashes"),
        ("0.5", "[" * 5000, "nested too deeply"),
        ("0.5", "9" * 400, "too large"),
        ("0.5", "\0", "not a text file"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_give_the_line_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(CLEAN.replace(old, new))


def test_overrides(load):
    assert load(CLEAN + "times = [1]", {"output.snapshots": 0}).output.times is None
    with pytest.raises(InputError, match=r"with --set time\.steps: time\.steps: must be"):
        load(CLEAN, {"time.steps": -1})


def test_domain_is_required_unless_the_caller_has_a_mesh(load):
    text = CLEAN[CLEAN.index("[equation]") :]
    assert load(text, own_mesh=True).domain.shape is None
    with pytest.raises(InputError, match="domain: needs a shape"):
        load(text)


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.toml: No such file"):
        load_case(tmp_path / "absent.toml")


def test_reading_a_case_imports_nothing_heavy():
    source = """
        import json, sys
        from subdiffx.case import Case
        Case(equation={"alpha": 0.5, "source": "sin(pi * x)"}, time={"end": 1, "steps": 1})
        print(json.dumps(sorted({"scipy", "mpi4py", "dolfinx"} & set(sys.modules))))
    """
    assert launch.script(source) == []


def assert_case_or_input_error(load, *arguments):
    try:
        case = load(*arguments)
    except InputError as error:
        assert str(error)
    else:
        assert Case(**case.to_dict()).to_dict() == case.to_dict()


@seeded
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 8), st.binary(max_size=4) | st.text().map(str.encode)
)
def test_damaged_files(load, start, length, noise):
    assert_case_or_input_error(
        load, CLEAN.encode()[:start] + noise + CLEAN.encode()[start + length :]
    )


KEYS = [f"{name}.{key}" for name, table in SECTIONS.items() for key in table.model_fields]
KEYS += ["parameters.k", "domain.bounds.0", *Case.model_fields]
SCALARS = (
    st.floats() | st.integers() | st.booleans() | st.dates() | st.sampled_from(["x", "", "box"])
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=5,
)


@seeded
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_under_any_key(load, key, value):
    assert_case_or_input_error(load, CLEAN, {key: value})


MANUAL = (launch.ROOT / "docs" / "case-file.md").read_text(encoding="utf-8")
EXPRESSIONS = (launch.ROOT / "docs" / "expressions.md").read_text(encoding="utf-8")


def test_the_manual_lists_exactly_the_keys_of_the_model():
    sections = dict(re.findall(r"^## `\[(\S+)\]`$(.*?)(?=^## )", MANUAL, re.MULTILINE | re.DOTALL))
    assert {name.removesuffix(".NAME") for name in sections} == set(Case.model_fields)
    for name, table in SECTIONS.items():
        first_cells = "".join(re.findall(r"^\| (`.*?) \|", sections[name], re.MULTILINE))
        assert re.findall(r"`(\w+)`", first_cells) == list(table.model_fields)
    for name in (*SCHEME_NAMES, *FUNCTIONS):
        assert re.search(rf"`{name}[`(]", MANUAL + EXPRESSIONS), name


def test_the_examples_of_the_manual_are_valid():
    whole, *fragments = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL))
    assert fragments
    for fragment in fragments:
        merged = whole | {name: whole.get(name, {}) | table for name, table in fragment.items()}
        assert Case(**merged) != Case(**whole)
