import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnclay import InputError, read_table, reader
from nnclay.tables import joined_cells
from nnclay.tables.grid import Typed

CELLS = st.lists(st.one_of(st.text(max_size=4), st.text("12.", max_size=4).map(Typed)), max_size=12)


@given(CELLS, CELLS)
def test_joined_cells_come_back_as_they_were(first, second):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(joined_cells, "_STRETCH", 5)
        joined, cells = joined_cells.JoinedCells(first), first + second
        joined.extend(second)
    for found in (
        list(joined),
        [joined[row - len(cells)] for row in range(len(cells))],
        joined[:],
        joined_cells.cells_at(joined, range(len(cells))),
    ):
        assert list(found) == cells and list(map(type, found)) == list(map(type, cells))


@pytest.mark.parametrize("form", ["frame", "csv"])
def test_a_table_of_several_chunks_reads_as_one(form, rng, tmp_path, monkeypatch):
    table = pd.DataFrame({"a": rng.normal(size=1700), "kind": rng.choice(["x", "é y"], 1700)})
    table["late"] = np.where(np.arange(1700) > 1600, 1.234, np.nan)
    if form == "csv":
        table.to_csv(tmp_path / "t.csv", index=False)
        table = tmp_path / "t.csv"
    whole = read_table(table)
    monkeypatch.setattr(reader, "_UNJOINED_CELLS", 1)
    pd.testing.assert_frame_equal(read_table(table), whole)
    monkeypatch.setattr(reader, "MAX_CELLS", 4000)
    with pytest.raises(InputError, match="past the limit of 4,000 cells"):
        read_table(table)
