"""Whether reading oedometer tests takes time in proportion to their number."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from nnclay import interpret_oedometer, read_table
from speed.measure import Row, best_times, duration, result

_STAGES = list(enumerate([(25, 1.24), (50, 1.21), (100, 1.15), (200, 1.05), (400, 0.95), (100, 0.98)], 1))


def _stage_table(tests: int) -> list[str]:
    return [
        "specimen,wL,stress,e",
        *(f"S{n},{40 + n % 30},{s},{e}" for n in range(tests) for _, (s, e) in _STAGES),
    ]


def _quoted(*cells: object) -> str:
    return ",".join(f'"{cell}"' for cell in cells)


def _ags4(tests: int) -> list[str]:
    """Each test takes its limits from a neighbouring sample."""
    return [
        _quoted("GROUP", "LLPL"),
        _quoted("HEADING", "LOCA_ID", "SAMP_TOP", "LLPL_LL", "LLPL_PL"),
        *(_quoted("DATA", "BH1", n + 0.2, 60, 25) for n in range(tests)),
        _quoted("GROUP", "CONG"),
        _quoted("HEADING", "LOCA_ID", "SAMP_TOP", "CONG_IVR"),
        *(_quoted("DATA", "BH1", n, 1.26) for n in range(tests)),
        _quoted("GROUP", "CONS"),
        _quoted("HEADING", "LOCA_ID", "SAMP_TOP", "CONS_INCN", "CONS_INCF", "CONS_INCE"),
        *(_quoted("DATA", "BH1", n, stage, *reading) for n in range(tests) for stage, reading in _STAGES),
    ]


def _ags3(lines: int) -> list[str]:
    head = [_quoted("**CLSS"), _quoted("*HOLE_ID", "*CLSS_LL", "*CLSS_REM"), _quoted("BH1", 60, "")]
    return head + [_quoted("<CONT>", "", "a remark that goes on and on and on")] * lines


def _tenfold(work: str, read: Callable[[Path], object], lines: Callable[[int], list[str]], count: int) -> Row:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        paths = {size: Path(folder) / str(size) for size in (count // 10, count)}
        for size, path in paths.items():
            path.write_text("\n".join(lines(size)))
        tenth, whole = best_times([partial(read, path) for path in paths.values()], 2)
    return result(work, duration(whole), f"a tenth as many: {duration(tenth)}", whole / tenth, "<= 13")


def growth() -> Iterator[Row]:
    yield _tenfold("10,000 specimens in a table of stages", interpret_oedometer, _stage_table, 10_000)
    yield _tenfold("10,000 oedometer tests in AGS4", interpret_oedometer, _ags4, 10_000)
    yield _tenfold("150,000 <CONT> lines in AGS3", read_table, _ags3, 150_000)
