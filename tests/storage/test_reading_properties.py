"""Seeded property tests: whatever is written is read back, and damage is refused or survived."""

import csv
import io
from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkfit import InputError
from tests.storage.saving import column, plain, read

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=70)
NAMES = st.text("abZéüЖ中 ,;|\t\n\"'#", max_size=8).map(str.strip)
# A spreadsheet writes ### for a number that is too wide, so that is read as missing.
NAMES = NAMES.filter(lambda name: not name.startswith("###"))
DAYS = st.dates(date(1900, 1, 1), date(2030, 12, 31))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@seeded
@given(
    rows=st.lists(st.tuples(NAMES, NAMES, st.integers(0, 2)), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Cohort export\n\n"]),
    spaces=st.sampled_from(["", "  "]),
)
def test_any_cells_in_any_dialect_come_back_with_their_lines(
    folder, rows, delimiter, quoting, line_end, encoding, title, spaces
):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator=line_end)
    file.write(title)
    writer.writerow(["id", "first", "last"])
    lines = []
    for at, (first, last, gaps) in enumerate(rows):
        # A line of spaces takes the file to the slower of the two parsers.
        file.write((spaces + line_end) * gaps)
        lines.append(file.getvalue().count("\n") + 1)
        writer.writerow([f"{at:03}", first, last])
    table = read(folder, file.getvalue().encode(encoding), id="id")
    assert plain(table.raw("first")) == [row[0] or None for row in rows]
    assert plain(table.raw("last")) == [row[1] or None for row in rows]
    assert table.lines.tolist() == lines


@seeded
@given(
    thousandths=st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=5),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]),
    digits=st.integers(0, 3),
    told=st.booleans(),
)
def test_a_number_is_read_rightly_or_not_in_silence(folder, thousandths, marks, digits, told):
    numbers = [round(each / 1000, digits) for each in thousandths]
    respell = str.maketrans(dict(zip(".,", marks, strict=True)))
    cells = [f"{number:,.{digits}f}".translate(respell) for number in numbers]
    table = column(folder, cells, decimal=marks[0] if told else None)
    try:
        found = plain(table.variable("x"))
    except InputError as refusal:
        assert not told and "decimal" in str(refusal)
    else:
        assert found == numbers or (not told and "decimal" in table.warnings[0])
        assert found != numbers or [float(text) for text in table.text("x")] == numbers


@seeded
@given(
    days=st.lists(DAYS, min_size=1, max_size=4),
    spelling=st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%Y%m%d", "%d%m%Y", "%d%b%Y"]
    ),
)
def test_a_date_is_read_rightly_or_the_setting_is_named(folder, days, spelling):
    cells = [day.strftime(spelling) for day in days]
    try:
        found = column(folder, cells).dates("x")
    except InputError as refusal:
        assert "date_order" in str(refusal)
        order = "".join(letter for letter in spelling if letter in "Ymd").lower()
        found = column(folder, cells, date_order=order).dates("x")
    assert plain(found) == [day.isoformat() for day in days]


PIECES = [b"id", b"x", b",", b";", b"\t", b'"', b"\n", b"\r", b" ", b"\0", b"\xff", b"\xc3", b"1"]
PIECES += [b"\xff\xfe", b"sep=", b"Total", b"NA", b"1,5", b"1e9", b"-", b"01/02/03", b"id,x\n"]


@settings(seeded, max_examples=200)
@given(
    start=st.sampled_from([b"", b"id,x\n", b"id,x\n1,"]),
    pieces=st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=25),
    id_name=st.sampled_from([None, "id"]),
)
def test_any_bytes_give_a_table_or_a_refusal_that_names_the_file(folder, start, pieces, id_name):
    try:
        table = read(folder, start + b"".join(pieces), id=id_name)
    except InputError as refusal:
        assert "people.csv" in str(refusal)
        return
    for name in table.columns.names:
        for convert in (table.text, table.ids, table.dates, table.variable):
            with suppress(InputError):
                assert len(convert(name)) == len(table)
