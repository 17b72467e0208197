"""A small invented set of the original SCAL program's files."""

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
