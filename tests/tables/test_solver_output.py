"""Text files as solvers write them."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import FAULTS

from nnclay import InputError, read_table

VALUES = [[1.39, 20.0, -0.5], [2.5, 300.0, 0.25]]
BODY = "1.39 20 -0.5\n2.5 300 0.25\n"


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("a b y\n" + BODY, "a,b,y"),
        ("     a      b      y\r\n  1.39     20   -0.5\r\n   2.5    300   0.25\r\n", "a,b,y"),
        ("# solver 2.1, run on 4 cores; ok\n# a b y\n" + BODY, "a,b,y"),
        ("#a b y\n#--------\n1.39 20 -0.5\n\n# restart\n2.5 300 0.25\n", "a,b,y"),
        ("a b y\n1.39D+00 2.0d+01 -5.0D-01\n0.25D+01 0.3D+03 0.25D+00\n", "a,b,y"),
        ("a,b,y\n1.39D+00,2.0d+01,-5.0D-01\n0.25D+01,0.3D+03,0.25D+00\n", "a,b,y"),
        ("a b y\n1,39 20 -0,5\n2,5 300 0,25\n", "a,b,y"),
        ("a [m] b [s] y\n" + BODY, "a [m],b [s],y"),
        ("a b y\n[m] [s] [-]\n" + BODY, "a [m],b [s],y"),
        ("pile span  b  y\n" + BODY, "pile span,b,y"),
        ('"pile span" "b" "y"\n' + BODY, "pile span,b,y"),
        ("a b y\ns mm/s kNm\n" + BODY, "a [s],b [mm/s],y [kNm]"),
        ("# a\tb  y\n1.39\t20.0  -0.5\n2.5\t300.0  0.25\n", "a,b,y"),
        ("Load step 1\na b y\n" + BODY, "a,b,y"),
        ("a b y\n# first load case\n" + BODY, "a,b,y"),
        ('TITLE = "run"\nVARIABLES = "a", "b", "y"\nZONE I=2\n' + BODY, "a,b,y"),
        ("a b y\n1.39D0 2.0D1 -0.5D0\n2.5D0 3.0D2 0.25D0\n", "a,b,y"),
        (BODY, "x1,x2,x3"),
        ("# results of the first run\n" + BODY, "x1,x2,x3"),
    ],
)
def test_every_layout_gives_the_same_three_columns(content, names, write):
    table = read_table(write(content, "out.txt"))
    assert list(table) == names.split(",") and table.to_numpy().tolist() == VALUES


def test_describe_tells_what_it_assumed(cli, write):
    assert "separated by spaces" in cli("describe", FAULTS / "studies" / "spaces.txt").out
    told = cli("describe", write(BODY + "# stopped\n"))
    assert "named x1 to x3" in told.out + told.err and "1 comment" in told.out + told.err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b y\n" + 2 * BODY + "7    3\n", "row 6: 2 cells"),
        ("pile span b y\n" + BODY, "row 1: the data below"),
    ],
)
def test_cells_that_cannot_be_placed_are_refused(content, message, write):
    with pytest.raises(InputError, match=message):
        read_table(write(content))


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("load\n1 250\n2 500\n", [1250]),
        ("load [kN]\n1 250\n2 500\n", [1250]),
        ("my share\n10 %\n20 %\n", [10]),
        ("#,name,b\n0,Mix 0 A,20\n1,Mix 1 A,30\n", ["0", "Mix 0 A", 20]),
        ("# a,b,c\n0 ,40 ,20\n1 ,50 ,30\n", [0, 40, 20]),
        ("a, b\n1, 2\n3, 4\n", [1, 2]),
        ("a ; b\n1 ; 2\n", [1, 2]),
        ("id,b\nBH 1,50\nBH 2,60\n", ["BH 1", 50]),
    ],
)
def test_spaces_in_other_tables_separate_nothing(content, first, write):
    assert read_table(write(content)).iloc[0].tolist() == first


@given(arrays(float, (4, 3), elements=st.floats(-1e12, 1e12)), st.sampled_from(["", "a b c"]))
def test_what_numpy_saves_comes_back(write, values, header):
    text = io.StringIO()
    np.savetxt(text, values, header=header)
    np.testing.assert_array_equal(read_table(write(text.getvalue())).to_numpy(), values)
