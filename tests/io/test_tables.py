"""Cells, text files and tables, whatever they hold."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxesg.errors import InputError
from jaxesg.io.atomic import atomic_file, write_atomically
from jaxesg.io.cells import heading_key, parse_number, split_period, split_unit
from jaxesg.io.layout import Layout
from jaxesg.io.read_table import read_table

quick = settings(derandomize=True, deadline=None, database=None, max_examples=100)
finite = st.floats(allow_nan=False, allow_infinity=False)
COLUMNS = {"a": (), "b": ()}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, decimal=None):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(path, COLUMNS, Layout(decimal=decimal))
        return [table.numbers(cells).tolist() for cells in table.named(COLUMNS).values()]

    return read


@quick
@given(finite, st.sampled_from(".,"))
def test_any_float_is_read_exactly(value, mark):
    assert parse_number(repr(value).replace(".", mark), mark) == value


@quick
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", " .", "'."]))
def test_thousands_may_be_grouped(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, marks[1]) == cents / 100


@quick
@given(
    st.integers(1, 600),
    st.sampled_from([("Y", 1), (" yrs", 1), ("m", 12), (" Months", 12), ("W", 365 / 7), ("d", 365)]),
)
def test_tenors(number, period):
    assert split_period(f"{number}{period[0]}") == (str(number), period[1])


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_0", "1,23", "1 000,000", "1,234e3", "²"])
def test_not_numbers(text):
    assert parse_number(text, ".") is None


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("1.5 %", ("1.5", "percent")),
        ("45bps", ("45", "bp")),
        ("rate (in %)", ("rate", "percent")),
        ("rate_in_pct", ("rate", "percent")),
        ("margin %", ("margin", "percent")),
        ("qx [‰]", ("qx", "permille")),
        ("GBP", ("GBP", None)),
    ],
)
def test_units(text, parts):
    assert split_unit(text) == parts


def test_headings_ignore_case_punctuation_and_units():
    assert {heading_key(h) for h in ("Entry Age", "entry_age", "ENTRY-AGE (years)")} == {"entryage"}


@quick
@given(
    rows=st.lists(st.tuples(finite, finite), max_size=5),
    delimiter=st.sampled_from(",;\t| "),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_round_trip(read, rows, delimiter, mark, encoding, ending, quoting):
    rows = [*rows, (0.5, 1.0)]  # shows the decimal mark
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerows([["Übersicht"], [], ["A", "B"]])
    writer.writerows([repr(value).replace(".", mark) for value in row] for row in rows)
    assert read(text.getvalue().encode(encoding)) == [list(c) for c in zip(*rows, strict=True)]


@quick
@given(
    st.sampled_from([b"", b"a,b\n", b"a;b\n", b"a b\n", b"\xff\xfe"]),
    st.binary() | st.text('01.,;" \n#%e-').map(str.encode),
)
def test_any_bytes_give_a_table_or_one_line_of_error(read, start, rest):
    try:
        a, b = read(start + rest)
    except InputError as error:
        assert "table.csv" in str(error) and "\n" not in str(error)
    else:
        assert len(a) == len(b) > 0


@pytest.mark.parametrize(
    "content",
    [
        "sep=;\n;a;b;;\n;1000;2,5;;\n;;;;\n",
        "# a, b\na,b\n# note, with a comma\n#5,6\n1000,2.5\n",
        "# a,b\n1000,2.5\n",
        "#,a,b\n1,1000,2.5\n",
        "```csv\na,b\n1000,2.5\n```\n",
        "a;b\n1\u202f000;2,5\u00a0\n",
        "code;a;b\n1.1;1.000;2,5\n",
        'b,a,note\n2.5,"1,000","two\nlines"\n',
        "   a    b\n1000  2.5 \n",
        b"\xef\xbb\xbfa,b,note\n1000,2.5,\xe4\n\x1a",
    ],
)
def test_ordinary_forms(read, content):
    assert read(content) == [[1000], [2.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("a,b\n", "no rows under the header"),
        ("1,2\n", "found no header row"),
        ("a,Bb\n1,2\n", "line 1: there is no column 'b' .the nearest is 'Bb'"),
        ("a,b,B\n1,2,3\n", "line 1: 'b' and 'B' both mean b"),
        ("a,b\n1,2\n\n3,\n", "line 4, column 'b': the cell is empty"),
        ("a,b\n1,2\n#DIV/0!,2\n", "line 3, column 'a': '#DIV/0!' is not a number"),
        ("a,b\n1,2\n#N/A,2\n", "line 3, column 'a': '#N/A' is not a number"),
        ("id,a,b\n7,1,2\n#8,1,2\n", "line 3: this could be a comment or a row"),
        ('a,b,note\n1,2,"open\n3,4,x\n', "line 2: a quote .* swallows the rows below"),
        ("a,b\n1,2,5\n", "line 2: 3 cells under 2 headings"),
        ("a b c\n1 2 3\n1 3\n", "line 3: 2 cells under 3 headings"),
        ("a;b\n1;1.234\n", "line 2, column 'b': '1.234' could be 1.234 or 1234: set decimal"),
        ("a;b\n0,5;0.5\n", "'0.5' does not use the file's decimal mark ','"),
        ("a,b (%)\n1,2\n", "line 1: .* must hold plain numbers"),
        (b"PK\x03\x04", "save the table as xlsx or CSV"),
        (b"a,b\n1,2\0\n", "is not a text file"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


def test_the_decimal_setting_settles_an_ambiguity(read):
    assert read("a;b\n1;1.234\n", ".")[1] == [1.234]
    assert read("a;b\n1;1.234\n", ",")[1] == [1234]


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "no such file"), (".", "cannot be read")])
def test_unreadable_paths(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / name, COLUMNS)


def test_an_interrupted_write_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "new" / "result"
    write_atomically(path, b"old")
    with pytest.raises(KeyboardInterrupt), atomic_file(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


@pytest.mark.parametrize(("name", "message"), [("file/result", "not a folder"), (".", "is a folder")])
def test_unwritable_paths(tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        write_atomically(tmp_path / name, b"")
