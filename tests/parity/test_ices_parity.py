"""North Sea cod's catch options against SAM 0.12.0, and its stochastic MSY against ICES's EqSim.

SAM's figures are medians, with their Monte Carlo standard errors, of 4,000 simulations of `forecast` (Nielsen
and Berg's stockassessment package) with `rec.years = 1998:2015`. Its base year, 2015, has no catch data.
"""

import numpy as np
import pytest
from conftest import reference_folder

import scal
from scal import rules

pytestmark = pytest.mark.slow

DRAWS = 20_000
RULE = rules.ICES(0.33, 165_000, b_lim=118_000, f_lower=0.22, f_lim=0.58)
# By case: the intermediate year, the years of biology, and spawning biomass in 2016. Then by row: F in 2016,
# the catch in 2016 and spawning biomass in 2017, each unless the row sets it.
SAM = {
    # fscale = 1 in 2015, and SAM's default process noise in F.
    "the walk's F": (
        (None, [2012, 2014], (169_542, 465)),
        {
            "F = 0": (None, None, (253_026, 721)),
            "F = Fmsy lower": (None, (36_071, 119), (210_939, 660)),
            "MSY approach": (None, (51_694, 166), (193_001, 630)),
            "F = Flim": (None, (82_271, 252), (159_007, 571)),
            "Catch 50000": ((0.31745, 0.00098), None, (194_889, 633)),
            "SSB in 2017 = MSY Btrigger": ((0.53236, 0.00164), (76_944, 237), None),
        },
    ),
    # catchval.exact, and then fval, in 2015, with processNoiseF = FALSE.
    "a catch": (
        ({"catch": 40_000}, 2014, (179_014, 490)),
        {"MSY approach": (None, (55_964, 105), (201_758, 680))},
    ),
    "an F": (
        ({"f": 0.3}, 2014, (175_824, 460)),
        {"MSY approach": (None, (54_777, 164), (198_657, 613))},
    ),
}


@pytest.fixture(scope="module")
def cod():
    return scal.fit(scal.load(reference_folder("reference/sam") / "nscod"))


@pytest.mark.parametrize("case", SAM)
def test_catch_options_are_sams_within_monte_carlo_error(cod, case):
    (intermediate, biology, biomass), rows = SAM[case]
    settings = {"projection.biology": biology, "projection.recruitment_years": [1998, 2015]}
    if intermediate:
        settings["projection.intermediate_year"] = intermediate
    table = scal.decision_table(
        cod, layout="ices", policy=RULE, catch=[50_000], years=1, settings=settings, draws=DRAWS
    )
    pairs = [(table.basis.set_index(["variable", "year"])["value"]["Spawning biomass", 2016], biomass)]
    for row, figures in rows.items():
        pairs += zip(table.loc[row, ["reference_f", "catch", "spawning_biomass_2017"]], figures, strict=True)
    ours, theirs, errors = np.array([(own, *figure) for own, figure in pairs if figure]).T
    deviates = (ours - theirs) / (errors * np.sqrt(1 + 4000 / DRAWS))
    assert np.abs(deviates).max() < 3


@pytest.mark.parametrize(
    ("curves", "first_year", "expected"),
    [
        ("segmented_at_b_lim", 1998, [0.442, 0.281, 0.572, 0.621, 75_918]),
        (["ricker", "segmented", "beverton_holt"], 1964, [0.457, 0.281, 0.705, 0.931, 237_408]),
    ],
)
def test_stochastic_msy_is_eqsims(cod, curves, first_year, expected):
    """EqSim (ICES's msy 0.1.19) had SAM's fit, 1,000 draws, Fcv = 0.212, Fphi = 0.423 and Fs 0.02 apart.

    Its biology is that of 2014 and its selectivity that of 2015. The peak of yield is flat, so the F at which
    it lies is less sure than the rest.
    """
    found = scal.stochastic_msy(
        cod,
        b_lim=118_000,
        b_trigger=165_000,
        stock_recruit=curves,
        recruitment_years=[first_year, 2015],
        parameters="optimum",
        settings={"projection.biology": 2014},
    )
    names = ["f_msy", "f_msy_lower", "f_msy_upper", "f_p05", "msy"]
    ours = found.quantities["estimate"][names].to_numpy()
    assert (np.abs(ours / expected - 1) < [0.1, 0.05, 0.05, 0.05, 0.05]).all()
