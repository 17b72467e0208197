"""The reader of the original SCAL files, on a small invented set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scal_files import FILES, written

import scal


def test_scal_files_become_a_native_model(tmp_path):
    model = scal.load(written(tmp_path) / "model.ctl")
    data, values, fleets = model.data, model.parameters["value"], model.settings["fleets"]
    assert data["catch"].values.tolist() == [[1987, "LL1", 10], [1988, "LL1", 0], [1989, "LL1", 12.5]]
    assert data["indices"].values.tolist() == [[1987, "AC", 900], [1989, "AC", 1100]]
    sample = data["length_compositions"].query("year == 1988 and sex == 'male'")
    assert sample[["length", "proportion"]].values.tolist() == [[20, 0.2], [30, 0.3], [40, 0.5]]
    assert values["biology.male.natural_mortality"] == np.exp(-1.5)
    assert values["biology.female.growth.asymptotic_length"] == 60
    assert values["fleets.AC.index.catchability"] == 1
    assert (fleets["AC"]["timing"], fleets["AC"]["index"]["weight"]) == (0.25, 10)
    assert model.parameters["estimated"].sum() == 6
    notes = " ".join(model.notes)
    assert "AC 4 t" in notes
    assert "not used: verbose" in notes


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"lenObsProp_f1": "-1 0.2 0.5\n-1 0.3\n-1 0.5 0.25"},
            r"lenObsProp_f1: found 8 values, not 3 by 3. Look at line \d+",
        ),
        (
            {"lenObsProp_f1": "-1 -1 0.5\n-1 0.3 0.25\n-1 0.7 0.25"},
            "for 1988 do not agree with row 2 of startBins",
        ),
        ({"Acoustic": "900 NA 1100"}, r"index.dat, line 18: 'NA' is not a number"),
        ({"Acoustic": "900 -999 1100"}, "holds '-999"),
        ({"nAges": None}, "no file has values under '# nAges'"),
        ({"ph_logit_h": 3}, "ph_logit_h: estimating this cannot be translated"),
        ({"dev_S50_gt_a": "0 0.1 0\n0 0 0"}, "yearly changes of selectivity"),
        ({"idxSeries": 3}, "out of range"),
    ],
)
def test_a_fault_is_reported_at_its_block(tmp_path, changes, expected):
    with pytest.raises(scal.InputError, match=expected):
        scal.load(written(tmp_path, **changes))


@given(data=st.data())
def test_a_lost_or_added_value_is_never_misread(tmp_path_factory, data):
    blocks = {
        label: str(values) for own in FILES.values() for label, values in own.items() if label != "verbose"
    }
    label = data.draw(st.sampled_from(sorted(blocks)))
    words = blocks[label].split()
    at = data.draw(st.integers(0, len(words) - 1))
    words[at : at + 1] = data.draw(st.sampled_from([[], ["1", "1"], ["1.2.3"]]))
    with pytest.raises(scal.InputError):
        scal.load(written(tmp_path_factory.mktemp("scal"), **{label: " ".join(words)}))
