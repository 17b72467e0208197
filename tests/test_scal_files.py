"""The reader of the original SCAL files, on a small invented set."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scal

WALKS = ("S50_a", "S95_a", "S95_d", "S50_d")
SAMPLE = "-1 0.2 0.5\n-1 0.3 0.25\n-1 0.5 0.25"  # bins by years: none in the first year
FILES = {
    "model.ctl": {
        **{"nT": 3, "nFisheries": 2, "nAges": 4, "baranovIter": 2, "domeSelectivity": "0 1", "dM": "0.2 0"},
        **{
            "ph_log_avgR": 1,
            "ph_logit_h": -1,
            "ph_log_SSB0": -1,
            "ph_initRecDevs": -1,
            "ph_recDevs": 2,
            "ph_M": 4,
        },
        **{"ph_sel50": "3 -1", "ph_selOffsets": "-1 -1\n-1 -1\n-1 -1", "ph_Finit": -1, "priorSD_R": 0.3},
        **{f"ph_selDevs_{walk}": -1 for walk in WALKS},
        **{"prior_initM": 0.2, "priorSD_initM": 0.05, "aMat_50": 2, "aMat_95": 3.5, "wt_a": 0.01, "wt_b": 3},
        **{
            "lInf_m": 50,
            "lInf_f": 60,
            "vonK_m": 0.4,
            "vonK_f": 0.3,
            "cvL_m": 0.1,
            "cvL_f": 0.1,
            "verbose": 0,
        },
    },
    "catch.dat": {"landCatchMatrix(tonnes)": "1 1987 10 1\n2 1988 0 1\n3 1989 12.5 2"},
    "index.dat": {
        **{"nIndexSeries": 1, "idxSeries": 2, "idxRelative": 0, "idxNumbers": 1, "idxLikeWeight": 5},
        **{"idxFirstYear": 1, "idxLastYear": 3, "fracYearSurvey": 0.25, "Acoustic": "900 -1 1100"},
    },
    "lengths.dat": {
        **{"nLenSeries": 1, "nLenBins": 5, "firstBin": 2, "lastBin": 4, "binSize": 10, "sizeLimit": 20},
        **{"lenIndex": 1, "lenLikeWeight": 1, "minLen": 10, "lenFirstYear": 2, "lenLastYear": 3},
        **{"startBins": "-1 1 1\n" * 3, "endBins": "-1 3 3\n" * 3, "nObsBins": "-1 3 3\n" * 3},
        **{f"lenObsProp_{sex}1": SAMPLE for sex in "mfc"},
        "PropFemale1": "-1 -1 -1\n" * 3,
    },
    "start.pin": {
        **{
            "log_avgR": 12,
            "init_recDevs": "0 0 0 0",
            "recDevs": "0.1 -0.1",
            "log_M": "-1.5 -1.7",
            "log_Finit": -3,
        },
        **{
            f"{name}[{fleet}]": 3
            for name in ("log_S50_g_a", "dev_S95_g_a", "dev_S95_g_d", "dev_S50_g_d")
            for fleet in (1, 2)
        },
        **{f"dev_{walk.replace('_', '_gt_')}": "0 0 0\n0 0 0" for walk in WALKS},
    },
}


def written(folder, **changes):
    for name, blocks in FILES.items():
        blocks = {label: changes.get(label, values) for label, values in blocks.items()}
        text = "".join(f"# {label}\n{values}\n" for label, values in blocks.items() if values is not None)
        (folder / name).write_text("## Fishery order is:\n## LL.1 AC\n" * (name == "model.ctl") + text)
    return folder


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
