"""A device that is missing, or a network that no memory holds, is refused before anything is stored."""

import pytest
from support import MEASURED

import nnclay

pytest.importorskip("torch")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"neurons": "100000x100000"}, "at most 50,000 neurons"),
        ({"neurons": "20000x20000", "trials": 2}, "weights between"),
        ({"neurons": range(1, 10**9)}, "too many values"),
        ({"neurons": [2], "device": "cuda:99"}, "cannot use device 'cuda:99'"),
        ({"trials": 2, "device": "cuda:99"}, "cannot use device 'cuda:99'"),
    ],
)
def test_a_sweep_that_cannot_run_leaves_no_folder(settings, words, tmp_path):
    with pytest.raises(nnclay.InputError, match=words) as refusal:
        nnclay.sweep(MEASURED, "swell_pressure", trainers=["torch"], out=tmp_path / "run", **settings)
    assert "Every trial" not in str(refusal.value) and not (tmp_path / "run").exists()
