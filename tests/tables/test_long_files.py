"""The quick way through a long CSV must give what the ordinary way gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnclay import reader
from nnclay.tables.formats import delimited, plain_blocks
from nnclay.tables.writing.packed_csv import packed_lines

ODD_LINES = [
    "",
    ",,,",
    "mean,50,2.7,",
    "x,n/a,2.7,a",
    '"two\nlines",50,2.7,a',
    "id,wL,Gs,lab",
    "=1+1,5e1,2.7,-x",
    "x,50",
    "x, 50,2.7,é",
    "x,,2.7,",
    "x,+50.,-2.7,a",
]


@pytest.mark.parametrize(("ending", "last"), [("\n", "Source: made up"), ("\r\n", "x,inf,2.7,a")])
def test_both_ways_agree(ending, last, cli, write, rng, monkeypatch):
    lines = [f"s{n},{rng.uniform(20, 200):.1f},2.7,{'ab'[n % 2]}" for n in range(9000)]
    for position, odd in enumerate(ODD_LINES):
        lines[3000 + 400 * position] = odd
    lines[8000] = last if "inf" in last else lines[8000]
    path = write(ending.join(["id,wL,Gs,lab", *lines, last, ""]))
    monkeypatch.setattr(reader, "_CHUNK_CELLS", 2000)
    ordinary, parsed, parse = cli("predict", "burland-1990", path), [], plain_blocks.plain_columns
    monkeypatch.setattr(delimited, "_STRETCH", 2000)
    monkeypatch.setattr(
        plain_blocks, "plain_columns", lambda *given: parsed.append(parse(*given)) or parsed[-1]
    )
    quick = cli("predict", "burland-1990", path)
    assert (quick.code, quick.err) == (ordinary.code, ordinary.err)
    assert quick.out == ordinary.out or quick.refused("row 8003")
    assert sum(map(bool, parsed)) > 20 and None in parsed


@given(st.lists(st.floats() | st.floats(-1e10, 1e10), min_size=1))
def test_numbers_are_spelled_as_python_does(values):
    assert packed_lines([np.array(values)], str).splitlines() == ["" if v != v else repr(v) for v in values]
