import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from nnclay import InputError
from nnclay.matlab.importing import import_matlab

FUNCTION = """function [Y,Xf,Af] = myNeuralNetworkFunction(X,~,~)
% A network in the form that genFunction writes; b1 = [9;9] here is only a comment.
x1_step1.xoffset = [10;2];
x1_step1.gain = [0.02;4];
x1_step1.ymin = -1;
b1 = [0.5;-1.5e-1];
IW1_1 = [1 -2; ...
  0.25 3];
b2 = 0.1;
LW2_1 = [2 -1];
y1_step1.ymin = -1;
y1_step1.gain = 0.5;
y1_step1.xoffset = 3;
for ts=1:TS
    Xp1 = mapminmax_apply(X{1,ts},x1_step1);
    a1 = tansig_apply(repmat(b1,1,Q) + IW1_1*Xp1);
    a2 = repmat(b2,1,Q) + LW2_1*a1;
    Y{1,ts} = mapminmax_reverse(a2,y1_step1);
end
end
function a = tansig_apply(n,~)
  a = 2 ./ (1 + exp(-2*n)) - 1;
end
"""
# For x = (85, 2.25), which scales to (0.5, 0).
BY_HAND = (0.1 + 2 * np.tanh(1.0) - np.tanh(-0.025) + 1) / 0.5 + 3


def cells(*items, shape=None):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array.reshape(shape or (len(items), 1))


def saved_network(**changes):
    """The network of FUNCTION as MATLAB's structure, with a constant second input."""
    none = np.empty((0, 0))
    scaling = {"xoffset": [10.0, 2], "gain": [0.02, 4], "ymin": -1, "no_change": 0}
    inputs = {
        "size": 3,
        "range": [[10, 110], [7, 7], [2, 2.5]],
        "processFcns": cells("removeconstantrows", "mapminmax"),
        "processSettings": cells({"keep": [1, 3]}, scaling),
    }
    output = {
        "size": 1,
        "processFcns": cells("mapminmax"),
        "processSettings": cells({"xoffset": 3, "gain": 0.5, "ymin": -1}),
    }
    return {
        "version": "8",
        "numInputs": 1,
        "inputConnect": [1, 0],
        "layerConnect": [[0, 0], [1, 0]],
        "outputConnect": [0, 1],
        "inputs": cells(inputs),
        "outputs": cells(none, output),
        "layers": cells({"transferFcn": "tansig"}, {"transferFcn": "purelin"}),
        "inputWeights": cells({"weightFcn": "dotprod"}, none),
        "layerWeights": cells(none),
        "IW": cells(np.array([[1, -2], [0.25, 3]]), none),
        "LW": cells(none, none, np.array([[2.0, -1]]), none, shape=(2, 2)),
        "b": cells(np.array([[0.5], [-0.15]]), np.array([[0.1]])),
    } | changes


def test_the_real_network_matches_matlab(external, cli):
    source = external / "matlab" / "Chemical_data.mat"
    saved = loadmat(source)
    assert cli("import-matlab", source, "--out", "net").code == 0
    pd.DataFrame(saved["x"].T, columns=[f"x{n}" for n in range(1, 9)]).to_csv("x.csv", index=False)
    for model in ("net", "net/checkpoint.npz"):
        table = cli("predict", model, "x.csv").table
        np.testing.assert_allclose(table["y1_pred"], saved["y"][0], atol=1e-9, rtol=0)
        assert table["in_domain"].all()


@pytest.mark.parametrize(
    "text", [FUNCTION, FUNCTION.replace("step1.", "step1_").replace("\n", "\r\n")], ids=["new", "old"]
)
def test_genfunction(text, write):
    results = import_matlab(write(text, "net.m"), ["w0", "Gs"], ["Cc"]).predict(
        {"w0": [85, 111], "Gs": [2.25, 2.25]}
    )
    assert results["Cc_pred"][0] == pytest.approx(BY_HAND, abs=1e-12)
    assert results["in_domain"].tolist() == [True, False]


@pytest.mark.parametrize("form", ["mat", "compressed", "function"])
def test_constant_inputs_are_skipped(form, write, tmp_path):
    path = write(
        FUNCTION.replace("x1_step1", "x1_step2").replace("b1 = [0.5", "x1_step1.keep = [1 3];\nb1 = [0.5"),
        "net.m",
    )
    if form != "function":
        savemat(path := tmp_path / "net.mat", {"net": saved_network()}, do_compression=form == "compressed")
    assert import_matlab(path).predict({"x1": [85], "x2": [7], "x3": [2.25]})["y1_pred"][0] == pytest.approx(
        BY_HAND
    )


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("a1 = tansig_apply", "a1 = radbas_apply", "radbas"),
        ("b2 = 0.1;", "b2 = system('touch ran');", "b2 is not a plain matrix"),
        ("b2 = 0.1;", "b2 = [0.1]*2;", "b2 is"),
        ("b2 = 0.1;", "", "b2 is used and not assigned"),
        ("b2 = 0.1;", "b2 = 0.1; IW2_1 = [1 1];", "plain chain"),
        ("IW1_1*Xp1", "IW1_1*tapdelay1", "delays"),
        ("LW2_1 = [2 -1]", "LW2_1 = [2 -1 4]", "takes 3"),
        ("y1_step1.gain = 0.5;", "y1_step1.transform = 0.5;", "processing step"),
    ],
)
def test_unsupported_functions_are_refused_with_the_reason(old, new, reason, write):
    with pytest.raises(InputError, match=reason):
        import_matlab(write(FUNCTION.replace(old, new), "net.m"))


@pytest.mark.parametrize(
    ("variables", "reason"),
    [
        ({"net": saved_network(numInputDelays=2)}, "time delays"),
        ({"net": saved_network(inputConnect=[1, 1])}, "cascade"),
        ({"net": saved_network(version="5")}, "version 5"),
        ({"a": saved_network(), "b": saved_network()}, "--variable"),
        ({"net": saved_network(inputs=cells({"size": 2**32}))}, "inputs, and 1 to 2,000"),
        ({"x": [1, 2]}, "holds no fitnet"),
    ],
)
def test_unsupported_saved_networks_are_refused_with_the_reason(variables, reason, tmp_path):
    savemat(tmp_path / "net.mat", variables)
    with pytest.raises(InputError, match=reason):
        import_matlab(tmp_path / "net.mat")


def test_version_7_3_is_refused_by_name(cli, write):
    assert cli("import-matlab", write(b"MATLAB 7.3 MAT-file".ljust(600), "n.mat"), "--out", "n").refused(
        "7.3", "-v7"
    )


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matlab")
    savemat(folder / "net.mat", {"net": saved_network()})
    return folder, {"mat": (folder / "net.mat").read_bytes(), "m": FUNCTION.encode()}


@given(
    st.sampled_from(["mat", "m"]),
    st.lists(
        st.tuples(st.floats(0, 0.999), st.binary(max_size=3), st.integers(0, 3)), min_size=1, max_size=4
    ),
)
def test_damage_is_refused_or_gives_a_working_model(sources, suffix, edits):
    folder, content = sources[0], bytearray(sources[1][suffix])
    for place, inserted, removed in edits:
        start = int(place * len(content))
        content[start : start + (len(inserted) if suffix == "mat" else removed)] = inserted
    (path := folder / f"damaged.{suffix}").write_bytes(content)
    try:
        model = import_matlab(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert len(model.predict({name: [1.0] for name in model.card.input_names})["y1_pred"]) == 1
