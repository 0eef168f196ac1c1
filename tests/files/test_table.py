import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deblur import InputError, read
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
