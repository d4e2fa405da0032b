import re

import openpyxl
import pytest

from subdiffx.runtime.errors import InputError
from subdiffx.tables.columns import read_columns

ROWS = "0.5,0.25\n2,-1500.5\n30,0.001\n"
NUMBERS = [[0.5, 2, 30], [0.25, -1500.5, 0.001]]
HEADED = {
    "commas": f"Time (s),C\n{ROWS}",
    "another separator": f"# time (s), C (mM)\n{ROWS.replace(',', ' ')}",
    "spaces over tabs": "Time C\n" + ROWS.replace(",", "\t"),
    "decimal commas": "Time;C\n" + ROWS.replace(",", ";").replace(".", ","),
    "details and units": f"Export\nGain,2\n\nTime,C\n(s),(mM)\n{ROWS}",
    "a remark": "  TIME   C   (end with 0 0)\n" + ROWS.replace(",", "   "),
    "code fence": f"```csv\nTime,C\n{ROWS}```\n",
    "full width": "Time\uff08s\uff09,C\n" + ROWS.replace("0.5,", "\uff10\uff0e\uff15,"),
    "padding": "Time,C,remark\n" + ROWS.replace("\n", ",ok\0\0\n"),
    "joined files": "Time, C\n0.5 0.25\nTime, C\n2 -1500.5\n30 0.001\n",
}
BARE = {
    "commas": ROWS,
    "spaces": ROWS.replace(",", "  ").replace("0.001", "1.0E-03"),
    "decimal commas and spaces": ROWS.replace(",", " ").replace(".", ","),
    "a title": f"Second run of the day\n{ROWS}",
}


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None, **options):
        (tmp_path / "data.txt").write_text(text, encoding="utf-8")
        return read_columns(tmp_path / "data.txt", columns, **options)

    return read


def lists(found):
    return [column.tolist() for column in found.values]


@pytest.mark.parametrize("form", HEADED)
def test_columns_by_heading_by_number_and_by_default(read, form):
    for columns in (["time", "C"], [1, "2"], None):
        found = read(HEADED[form], columns)
        assert (lists(found), found.notes) == (NUMBERS, [])


@pytest.mark.parametrize("form", BARE)
def test_no_header(read, form):
    assert lists(read(BARE[form], [2, 1])) == NUMBERS[::-1]
    with pytest.raises(InputError, match="no headings, so give its number"):
        read(BARE[form], ["Time", "C"])


def test_a_decimal_comma_is_not_taken_for_a_separator(read):
    assert lists(read("0,5 100\n1,5 200\n")) == [[0.5, 1.5], [100, 200]]


def test_a_block_of_lines_may_have_its_headings_above_it(read):
    text = f"V D R\n37.5 2 1\n  TIME  CONC\n0.1 9\n{ROWS.replace(',', ' ')}0 0\n\x1a"
    for columns in (None, ["TIME", "CONC"]):
        found = read(text, columns, lines=[5, 7])
        assert (lists(found), found.lines) == (NUMBERS, [5, 6, 7])
        assert found.origin.endswith("data.txt, lines 5 to 7")


def test_rows_with_a_gap_are_left_out_and_reported(read):
    found = read(f"t,C\n0.1,\n{ROWS},\n")
    assert lists(found) == NUMBERS
    assert "line 2: a number is missing; 1 such row left out" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "found no rows of numbers"),
        ("t,C\n", {}, "found no rows of numbers"),
        (ROWS, {"columns": [1, 3]}, "no column 3; they are numbered 1 to 2"),
        (ROWS, {"columns": [0, 1]}, "no column 0"),
        (ROWS, {"lines": [2, 9]}, "has only 3 lines"),
        (ROWS, {"sheet": "A"}, "is a text file"),
        (f"{ROWS}4,0,5\n", {}, "line 4: there are 3 cells where most rows have 2"),
        (f"{ROWS}4,(0.5)\n", {}, "with a minus sign before it"),
        ("t,C,C\n1,2,3\n", {"columns": ["t", "C"]}, "columns 2 and 3 are both called 'C'"),
        (f"t,Conc\n{ROWS}", {"columns": ["t", "Conk"]}, "did you mean 'Conc'"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, **options)


def test_sheets_by_name_and_number(tmp_path):
    path, book = tmp_path / "data.xlsx", openpyxl.Workbook()
    book.active.append(["Version", 2])
    for title, factor in (("Run 1", 1), ("Run 2", 2)):
        sheet = book.create_sheet(title)
        for row in (["t", "C"], [1, factor], [2, 3 * factor]):
            sheet.append([None, *row])
    book.save(path)
    for sheet in ("run 2", 3):
        assert lists(read_columns(path, sheet=sheet)) == [[1, 2], [2, 6]]
    with pytest.raises(InputError, match=r"'Run 1' and .*'Run 2' all hold such data"):
        read_columns(path)
    with pytest.raises(InputError, match="no sheet 'Run 7'"):
        read_columns(path, sheet="Run 7")
