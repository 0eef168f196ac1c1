import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deblur import DeblurWarning, InputError, read, write
from deblur.files import table

EXPECTED = [[0, 0.25, 1.5], [2, 0.001, 3]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0,0.25,1.5\n2,1e-3,3",
        "0;0,25;1,5;\r\n2;0,001;3;\r\n;;;\r\n",
        "sep=;\nMesuré à 20 °C;;\n0;0,25;1,5\n2;1,0E-03;3\n",
        "PSF 3 x 2\n\n0\t0,25\t1,5\r2\t0,001\t3\r",
        "# made by hand\n  0   .25 1.5  # first\n  2 1D-3   3\n",
        "0 0,25 1,5\n2 0,001 3\n",
        '"0","0,25","1,5"\n"2","0,001","3"\n',
        ",0,1,2\n0,0,0.25,1.5\n1,2,0.001,3\n",
        "a, b, c\n0, 0.25, 1.5\n2, 0.001, 3\n",
    ],
)
def test_every_spelling_gives_the_same_table(tmp_path, text, encoding):
    (tmp_path / "psf.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read(tmp_path / "psf.csv").data, EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4,5", "line 2 has 3 values"),
        ("O.5,2,3\n1,2,3", "line 1, column 1: 'O.5'"),
        ("NA,NA\n1,2", "'NA' is not a number"),
        (",5,6\n4,9,4\n7,5,2", "cell is empty"),
        ("1,,3\n1,2,3", "cell is empty"),
        ("\n# nothing", "no numbers"),
    ],
)
def test_a_flaw_is_named(text, message):
    with pytest.raises(InputError, match=message):
        table.parse(text)


@settings(max_examples=500)
@given(st.text('012.,; \t\n\r"e-#x').map(str.encode) | st.binary())
def test_any_bytes_give_a_table_or_an_input_error(raw):
    try:
        found = table.parse(table.decoded(raw))
    except InputError:
        return
    assert found.ndim == 2
    assert found.size


@pytest.mark.parametrize(
    "text", ["#DIV/0!,2\n3,4", "1,2\n#N/A,4\n5,6", "1\t#REF!\n3\t#REF!", "#NUM!;#NUM!\n3;4"]
)
def test_a_spreadsheet_error_is_named_and_not_taken_for_a_comment(text):
    with pytest.raises(InputError, match=r"column \d: '#.*' is not a number"):
        table.parse(text)


COUNTS = [[10, 20, 10], [20, 40, 20], [10, 20, 10]]


@pytest.mark.parametrize(
    "text",
    [
        '"","V1","V2","V3"\n"1",10,20,10\n"2",20,40,20\n"3",10,20,10\n',
        '"V1" "V2" "V3"\n"1" 10 20 10\n"2" 20 40 20\n"3" 10 20 10\n',
        ",a,b,c\n-1,10,20,10\n0,20,40,20\n1,10,20,10\n",
        "A title\n;;a;b;c\n;top;10;20;10\n;middle;20;40;20\n;bottom;10;20;10\n",
        ",a,b,c\nrow,,,\n0,10,20,10\n1,20,40,20\n2,10,20,10\n",
        ",-1,0,1\n-1,10,20,10\n0,20,40,20\n1,10,20,10\n",
        ",,A title\n10,20,10\n20,40,20\n10,20,10\n",
    ],
)
def test_labels_that_the_table_marks_as_such_are_dropped(text):
    assert table.parse(text, pytest.fail).tolist() == COUNTS


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        ("0,1,2\n10,20,10\n20,40,20\n10,20,10", COUNTS, "row counts 0, 1, 2, and was dropped"),
        (
            "y,a,b,c\n0,10,20,10\n1,20,40,20\n2,10,20,10",
            COUNTS,
            "column counts 0, 1, 2, and was dr",
        ),
        ("1,2,3\n0.5,4.5,0.5", [[0.5, 4.5, 0.5]], "write its 1 as 1.0"),
        (
            "1,2,3\n4,9,4\n3,2,1",
            [[1, 2, 3], [4, 9, 4], [3, 2, 1]],
            "row counts 1, 2, 3, and was kept",
        ),
        ("1,5\n2,9\n3,5", [[1, 5], [2, 9], [3, 5]], "column counts 1, 2, 3, and was kept"),
        ('900,"2,400"\n"14,800",7', [[900, 2400], [14800, 7]], "2,400 was read as 2400"),
        ("900;2.400\n14.800;7", [[900, 2400], [14800, 7]], "2.400 was read as 2400"),
        ("9;2,400\n1,125;7", [[9, 2.4], [1.125, 7]], "2,400 was read as 2.400"),
    ],
)
def test_a_guess_is_never_silent(text, values, message):
    with open("psf.csv", "w") as file:
        file.write(text)
    with pytest.warns(DeblurWarning, match=f"psf.csv: .*{message}"):
        assert read("psf.csv").data.tolist() == values


@pytest.mark.parametrize("text", ["1,234.5\t0.5\n2\t3", "1.234,5;0,5\n2;3"])
def test_thousands_beside_decimals_leave_no_doubt(text):
    assert table.parse(text, pytest.fail).tolist() == [[1234.5, 0.5], [2, 3]]


def test_a_table_of_floats_that_count_is_read_as_it_was_written():
    write("a.csv", values := np.array([[1, 2, 3], [2, 0.1, 1e-20], [3, 1 / 3, np.nan]]))
    np.testing.assert_array_equal(read("a.csv").data, values)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32", "cp1251", "shift_jis"])
def test_other_encodings(encoding):
    text = "# Функция\n1.5\t2e-3\r\n3\t4\r\n"
    assert table.parse(table.decoded(text.encode(encoding))).tolist() == [[1.5, 0.002], [3, 4]]


def test_many_title_lines():
    assert table.parse("a title\n" * 20000 + "1,2\n3,4").tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-1,0,1\n" + "0.1,0.2,0.1\n" * 3, "counts -1, 0, 1, and was dropped"),
        ("10,11,12\n" + "0.1,0.2,0.1\n" * 3, "counts 10, 11, 12, and was dropped"),
        ("4 9\n7 2\n# next\n" * 3, "a stack of 3 slices"),
        ("".join(f"{x},{y},0.5\n" for x in range(3) for y in range(3)), "x, y and value"),
        ("0,25\n0,5\n0,25", "one column"),
    ],
)
def test_other_readings_are_named(text, message):
    table.parse(text, (heard := []).append)
    assert message in "".join(heard)
