"""What `settle` takes from the log and the depths of an AGS file."""

import pytest
from support import FAULTS

from nnclay import InputError, settle
from nnclay.oedometer.ags_log import principal_material

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LAYERS = FAULTS / "layers"


def settled(path):
    return settle(path, load=100, water_table=2)


@pytest.mark.parametrize(
    ("description", "material"),
    [
        ("Firm sandy CLAY with sandstone gravel (London CLAY FORMATION)", "clay"),
        ("Firm brown with grey streaks very silty CLAY", "clay"),
        ("LOW RECOVERY: Soft grey SILT", "silt"),
        ("SOFT GREY CLAY WITH SAND", "clay"),
        ("Stiff CLAY. Fissures with a sand fill", "clay"),
        ("Dense sand with CLAY lenses", "sand"),
        ("Interbedded CLAY and SAND", "sand"),
        ("Weak TUFF, recovered as clay", "tuff"),
        ("Firm CLAY [Made Ground]", "made ground"),
        ("Broken schist, some clay", ""),
        ("Open hole", ""),
        ("MUDSTONE: weathered to firm clay", "mudstone"),
        ("SAND: with lenses of CLAY", "sand"),
        ("CLAY: firm brown, trace sand", "clay"),
        ("Soft CLAY / PEAT", "peat"),
        ("Firm CLAY (Embankment Fill)", "embankment fill"),
    ],
)
def test_the_principal_material_of_a_stratum(description, material):
    assert principal_material(description) == material


def test_only_natural_clay_is_in_domain_and_only_within_its_stratum():
    found = settled(LAYERS / "log_words.ags")
    assert found.loc[found["in_domain"], ["hole", "top", "base"]].to_numpy().tolist() == [["F", 0, 1.1]]


def test_the_log_is_read_at_the_depth_of_the_layer():
    found = settled(LAYERS / "spec_depth.ags").query("top == 5")
    assert found["in_domain"].tolist() == [False, True]
    assert "the log has sand" in found["note"].iloc[0]


def test_layers_meet_where_their_strata_do(write):
    text = (LAYERS / "spec_depth.ags").read_text().replace('"B","6.00"', '"A","3.50"')
    found = settled(write(text.replace('"1","0.00"', '"1",""'), "site.ags"))
    assert found["base"].tolist() == [2.5, 4, 5, 7]
    assert found["sample_depth"].tolist() == [3.5, 3.5, 6, 6]


def test_depths_in_feet_are_converted(write):
    assert settled(LAYERS / "depth_feet.ags")["sample_depth"].tolist() == [0.914, 2.743]
    in_metres = write((LAYERS / "depth_feet.ags").read_text().replace('"ft"', '"m bgl"'), "metres.ags")
    assert set(settled(in_metres)["sample_depth"]) == {3, 9}
    with pytest.raises(InputError, match="not a known unit of length"):
        settled(write((LAYERS / "depth_feet.ags").read_text().replace('"ft"', '"rod"'), "site.ags"))


def test_a_light_peat_is_read_and_out_of_domain():
    (found,) = settled(LAYERS / "peat_density.ags").to_dict("records")
    assert found["unit_weight"] == pytest.approx(10.3, abs=0.01)
    assert not found["in_domain"]
