"""Unusual values in the simulated model of ss3_files, and how SS3 3.30.25 reads them.

A change replaces the first occurrence of some text in one file. A bar stands for the end of a line.
"""

from dataclasses import dataclass, field

import ss3_files
from ss3_cases import DEATHS, NONE, change, retention
from ss3_files import BASE, P, logistic

STARTER, DATA, FORECAST, CONTROL, WEIGHTS = "starter.ss", "data.ss", "forecast.ss", "control.ss", "wtatage.ss"


@dataclass
class Variant:
    file: str
    old: str
    new: str
    message: str
    """Part of the note, or of the error."""
    plain: str | None = None
    """What SS3 reads `new` as, if that is not `old`."""
    options: dict = field(default_factory=dict)

    def write(self, folder, text):
        path = ss3_files.write(folder, **self.options) / self.file
        content, old = path.read_text(), self.old.replace("|", "\n")
        assert old in content
        path.write_text(content.replace(old, text.replace("|", "\n"), 1))
        return folder


RETAINING = [("1 2 0 0", [*logistic(35, 10), *retention(), *DEATHS]), *BASE["by_length"][1:]]
DISCARDS = {"by_length": RETAINING, "discards": {1: (1, 0)}}
BLOCKS = {
    "by_length": [
        ("1 0 0 0", logistic(35, 10, block=(1, 1), further=(change(2), change(-4)))),
        *BASE["by_length"][1:],
    ]
}
AGE_RANGE = {"by_age": [("11 0 0 0", [P(1), P(7)]), NONE, NONE, NONE]}
PRIOR = {"recruitment": [P(7.6, 5, 12, 1), P(0.7, 0.2, 1, -1, (0.8, 0.1, 6)), P(0.5), P(0), P(0)]}
EMPIRICAL = {"weights": True, "maturity": "5"}
M_LINE, SWITCHES = "0.05 0.6 0.25 0 1 0 4 0 0", "control.ss|0|0|1|0|0|0|0|1|0|10"
FIRST_CATCH, FIRST_INDEX, UNFITTED_INDEX = (
    "2001 1 1 410.134 0.02",
    "2001 9 3 1132.01",
    "2007 9 -3 701.666 0.2",
)
SETTINGS, Q_ROW, NO_LAMBDAS = "-1 0.001 0 0 0 0 1", "3 1 0 0 0 1", "-9999 0 0 0 0|0|999"

# For each of these, SS3 gives the same objective with `new` as with `plain`.
ACCEPTED = {
    "switches of output": Variant(
        STARTER, SWITCHES, "control.ss|0|5|-1|2|9|3|0|1|-1|10", "5 for the run display"
    ),
    "all priors": Variant(
        STARTER,
        SWITCHES,
        "control.ss|0|0|1|0|0|0|2|3|0|10",
        "2 for the switch for all priors is read as 1",
        "control.ss|0|0|1|0|0|0|1|1|0|10",
        PRIOR,
    ),
    "an integer with an exponent": Variant(
        STARTER, "|10|", "|3e1|", "30 for the last phase is read as 3", "|3|"
    ),
    "a positive retrospective year": Variant(STARTER, "0.0001|0|", "0.0001|2|", "leaves out no data"),
    "closing values": Variant(
        STARTER, "|0|0|-1|0|3.30", "|7|0.5|-1|2|3.30", "ALK tolerance is read as 0", "|0|0|-1|1|3.30"
    ),
    "F report units": Variant(STARTER, "|2|1|1|1|1|", "|2|1|1|1|7|", "7 for the F report units is read as 0"),
    "two sexes as -2": Variant(DATA, "|2|8|", "|-2|8.9|", "8.9 for the plus age is read as 8"),
    "fleet type": Variant(
        DATA, "3 1 1 1 0 Survey", "33 1 1 -1 0 Survey", "33 for a fleet's type is read as 3"
    ),
    "a survey's timing": Variant(
        DATA, "3 1 1 1 0 Survey", "3 0 1 1 0 Survey", "0 for a fleet's timing is read as 1"
    ),
    "a fishery's timing": Variant(
        DATA, "1 -1 1 1 0 Trawl", "1 0 1.5 1 0 Trawl", "timing is read as 1", "1 1 1 1 0 Trawl"
    ),
    "catch units under Pope's method": Variant(
        DATA,
        "1 1 0 Line",
        "1 3 0 Line",
        "catch units 3 are read as numbers",
        "1 2 0 Line",
        {"fishing": "1 0.9"},
    ),
    "a catch's codes": Variant(
        DATA, FIRST_CATCH, "2001.5 1.5 1.5 410.134 0.02", "2001.5 in column 1 is read as 2001"
    ),
    "a catch's negative SD": Variant(DATA, FIRST_CATCH, "2001 1 1 410.134 -0.02", "negative SD"),
    "a catch without a season": Variant(
        DATA, FIRST_CATCH, "2001 1 1 400 0.02|2001 0 1 10 0.5", "no season", "2001 1 1 410 0.02|#"
    ),
    "a negative catch": Variant(DATA, "152.639", "-1", "negative catch is read as none", "0"),
    "an early catch of no fleet": Variant(DATA, "-999 1 1 0 0.1", "1990 1 9 5 0.1", "catches lie outside"),
    "units without an index": Variant(DATA, "|4 1 0 0", "|7 -1 0 0", "whatever their numbers"),
    "an index's year and fleet": Variant(DATA, FIRST_INDEX, "2001.75 9 3.2 1132.01", "2001.75 in column 1"),
    "month 0": Variant(DATA, FIRST_INDEX, "2001 0 3 1132.01", "month under 1", "2001 1 3 1132.01"),
    "a second index, not fitted": Variant(DATA, UNFITTED_INDEX, "2006 5 -3 5 0.2", "repeat their fleet", "#"),
    "discard units": Variant(DATA, "|1|1 1 0|", "|1|1 0 0|", "discard units other than", options=DISCARDS),
    "discards without units": Variant(
        DATA, "|1|1 1 0|", "|1|2 2 -2|", "without a row of discard units", options=DISCARDS
    ),
    "a discard's degrees of freedom": Variant(
        DATA, "|1|1 1 0|", "|1|1 1 2.9|", "is read as 2", "|1|1 1 2|", DISCARDS
    ),
    "a mean size's month and type": Variant(
        DATA,
        "2009 3 3 0 1 35",
        "2009 -3 3 0 0 35",
        "sign of a mean weight's month",
        options=DISCARDS | {"mean_sizes": True},
    ),
    "negative counts": Variant(
        DATA, "|0|0|2|4 6 78", "|-1|-1|2|4 6 78", "-1 for the number of discard fleets"
    ),
    "composition settings": Variant(DATA, SETTINGS, "-1 0.001 -1 -2 0 -1 1", "-2 for the bins to compress"),
    "an error for no samples": Variant(DATA, f"{SETTINGS}|13|", "-1 0.001 0 0 2 0 1|13|", ""),
    "a sample's codes": Variant(DATA, "2004 10 3 3 0", "2004 10 3 4 0.5", "sex code that is read as 3"),
    "an ageing error's code": Variant(DATA, "2004 7 1 1 0 1 -1", "2004 7 1 1 0 1.9 -1", "1.9 in column 6"),
    "an unfitted sample without its sex": Variant(
        DATA,
        "|2006 10 -3",
        f"|2006 10 -3 2 0 9 {'1 ' * 13}{'0 ' * 13}|2006 10 -3",
        "no fish of their sex",
        "|#|2006 10 -3",
    ),
    "settings by partition": Variant(
        DATA,
        f"|1|{'|'.join([SETTINGS] * 4)}|13",
        f"|3|-1 0 {SETTINGS}|2 0 {SETTINGS}|#|-9999 0 {SETTINGS}|13",
        "length data is read as 2",
    ),
    "a late value of no variable": Variant(DATA, "|-9999 0 0|", "|2050 3 1|-9999 0 0|", "of no variable"),
    "the last switches of the data": Variant(
        DATA, "0|0|0|0|999", "0|-1|0|1|999", "selectivity priors is read as 0"
    ),
    "values that ignore lines": Variant(DATA, "0 0|1 1 0 0|2 1", "0 0 1 1|0 0 2|1", "read in order"),
    "benchmark years on two lines": Variant(FORECAST, "0 0 0 0 0 0 -999", "0 0 0 0 0 0|-999", ""),
    "the same, without a forecast": Variant(
        FORECAST,
        "0 0 0 0 0 0 -999 0 -999 0|1|0",
        "0 0 0 0 0 0|0 0 0 0|1|0",
        "",
        "0 0 0 0 0 0 0 0 0 0|1|0",
        {"forecast": 0},
    ),
    "benchmark options": Variant(
        FORECAST, "1|2|0.45|0.35|0 0", "4|2|0.45|0.35|2030 2030", "2030 to 2030 are read as 2012"
    ),
    "no forecast": Variant(
        FORECAST, "-999 0|1|1|", "-999 0|1|-2|", "-2 for the forecast option", "-999 0|1|-1|"
    ),
    "the forecast's selectivity": Variant(
        FORECAST, "2008|0|1|", "2008|2|1|", "selectivity option is read as 1", "2008|1|1|"
    ),
    "base recruitment": Variant(
        FORECAST, "|0 1|", "|7 0.5|", "7 for the forecast's base recruitment is read as 0"
    ),
    "a prior type of -6": Variant(
        CONTROL, M_LINE, "0.05 0.6 0.25 0 1 -6 4 0 0", "prior type -6 is read as no prior"
    ),
    "a prior type of 0.01": Variant(
        CONTROL, M_LINE, "0.05 0.6 0.25 0 1 0.01 4 0 0", "0.01 in column 6 is read as 0"
    ),
    "a prior type of 99": Variant(CONTROL, M_LINE, "0.05 0.6 0.25 0 1 99 4 0 0", "prior type 99"),
    "a prior type of 6.5": Variant(
        CONTROL, M_LINE, "0.05 0.6 0.25 0 1 6.5 4 0 0", "read as 6", "0.05 0.6 0.25 0 1 6 4 0 0"
    ),
    "idle time variation": Variant(
        CONTROL,
        "0 70 45 0 1 0 2 0 0",
        "0 70 45 0 1 0 2 1 -1",
        "environment code 1 has no link",
        options=BLOCKS,
    ),
    "a start outside its bounds": Variant(
        CONTROL, "0.1 40 12 ", "0.1 40 45 ", "starts at 39.999", "0.1 40 39.999 "
    ),
    "first mature age": Variant(
        CONTROL, "0 0|1|1|1|0", "0 0|1|1.6|1|0", "1.6 for the first mature age is read as 1"
    ),
    "autogeneration": Variant(
        CONTROL, "1 1 1 1 1", "1 1 1 -1 3", "autogeneration code is read as 1", options=BLOCKS
    ),
    "an early block": Variant(
        CONTROL, "2004 2006", "1990 2006", "first year is read as 2001", "2001 2006", BLOCKS
    ),
    "an empty cohort growth line": Variant(CONTROL, "0.1 10 1 0 1 0 -1", "0 0 0 1 1 6 0", ""),
    "seasonal effects": Variant(
        CONTROL,
        "|0 0 0 0 0 0 0 0 0 0|3|0",
        "|-1 0 0 0 0 0 0 0 0 0|3|-1",
        "read as none",
        "|0 0 0 0 0 0 0 0 0 0|3|1",
        {"initial_catch": (150, 0)},
    ),
    "advanced recruitment": Variant(
        CONTROL, "1995 3 0 1", "1995.5 3.5 0 1", "1995.5 for the first year of early"
    ),
    "F method 5": Variant(CONTROL, "|3 3 4|", "|5 3|", "F method 5", "|3 3 3|"),
    "no tuning of F": Variant(CONTROL, "|3 3 4|", "|3 3 0|", "steps of F is read as 1", "|3 3 1|"),
    "F phases that stay hybrid": Variant(
        CONTROL, "|3 3 4|", "|4 3|1 0.1 0|2 0.1 100|9 0.1 1|-9999 1 1|4|", ""
    ),
    "a negative initial catch": Variant(
        DATA, "-999 1 1 -5 ", "-999 1 1 -7 ", "fixed at 0", options={"initial_catch": (-5, 0)}
    ),
    "a catchability link of 0": Variant(
        CONTROL, Q_ROW, "3 0 0 0 0 1", "0 for the catchability link is read as 1"
    ),
    "catchability switches": Variant(CONTROL, Q_ROW, "3 9 0 -1 -1 2", "float option 2", "3 1 0 0 1 1"),
    "selectivity codes": Variant(
        CONTROL, "|1 0 0 0|1 0 0 0|", "|101 0 -1 0|1.5 0 0 99999|", "101 for the length selectivity"
    ),
    "a first age that does nothing": Variant(
        CONTROL, "11 0 0 0", "211 0 0 0", "211 for the age", options=AGE_RANGE
    ),
    "an estimated age limit": Variant(
        CONTROL, "100 7 0 1 0 -1", "100 7.9 0 1 6 2", "is 7 in all years", options=AGE_RANGE
    ),
    "a variance adjustment's codes": Variant(
        CONTROL, "|-9999 0 0|", "|4.5 1.5 0.5|-9999 0 0|", "4.5 in column 1", "|4 1 0.5|-9999 0 0|"
    ),
    "a negative sample size factor": Variant(
        CONTROL, "|-9999 0 0|", "|4 1 -1|-9999 0 0|", "", "|4 1 0|-9999 0 0|"
    ),
    "lambdas of nothing": Variant(
        CONTROL, NO_LAMBDAS, f"19 1 1 0 1|4 9 1 0 1|{NO_LAMBDAS}", "no component or fleet"
    ),
    "a lambda's late phase": Variant(
        CONTROL, NO_LAMBDAS, f"4 1 6 0 1|{NO_LAMBDAS}", "later phase is not used"
    ),
    "a lambda's codes": Variant(
        CONTROL, NO_LAMBDAS, f"4.5 1.5 5.5 0 1|{NO_LAMBDAS}", "5.5 in column 3", f"4 1 5 0 1|{NO_LAMBDAS}"
    ),
    "a negative lambda": Variant(
        CONTROL, NO_LAMBDAS, f"4 1 1 -1 1|{NO_LAMBDAS}", "negative lambda", f"4 1 1 0 1|{NO_LAMBDAS}"
    ),
    "the last switches of the control": Variant(
        CONTROL,
        "|0|0|-9999 0 0|5|1|-9999 0 0 0 0|0|",
        "|-1|2|-9999 0 0|5|1|-9999 0 0 0 0|3|",
        "3 for the switch for more SD",
    ),
    "maturity beside empirical weights": Variant(
        CONTROL, "0 0|5|1|", "0 0|0|1|", "0 for the maturity option", options=EMPIRICAL
    ),
    "a weight's codes": Variant(
        WEIGHTS, "2002 1 1 1 1 0 ", "2002.5 1.5 1 1 1 0 ", "2002.5 in column 1", options=EMPIRICAL
    ),
}

# SS3 stops on these, or what it does is undefined.
MALFORMED = {
    "a survey of the whole year": Variant(
        DATA, "3 1 1 1 0 Survey", "3 -1 1 1 0 Survey", "line 14: the survey 'Survey'"
    ),
    "a fleet's area": Variant(DATA, "3 1 1 1 0 Survey", "3 1 2 1 0 Survey", "line 14: 'Survey' is in area 2"),
    "catch units": Variant(DATA, "1 1 0 Line", "1 3 0 Line", "line 13: 'Line' has the catch units 3"),
    "the units of an index": Variant(DATA, "|3 1 0 0", "|3 5 0 0", "the index unit is not one of"),
    "two indices at once": Variant(DATA, UNFITTED_INDEX, "2006 4 -3 5 0.2", "second index"),
    "the Lbin method": Variant(DATA, "|3|2004 7", "|0|2004 7", "no Lbin method 0"),
    "a composition error": Variant(
        DATA, SETTINGS, "-1 0.001 0 0 1 0 1", "no composition error 1 with parameter 0"
    ),
    "a fraction under 1 as an integer": Variant(CONTROL, "0 0|1|1|1|0", "0 0|1|0.5|1|0", "SS3 cannot read"),
    "a start outside a prior's bounds": Variant(
        CONTROL, M_LINE, "0.05 0.6 0.7 0 1 6 4 0 0", "outside the range"
    ),
    "a weight's season": Variant(
        WEIGHTS, "2002 1 1 1 1 0 ", "2002 0 1 1 1 0 ", "does not start with", options=EMPIRICAL
    ),
}

MIRROR = {"by_length": [BASE["by_length"][0], ("15 1 0 1", retention()), NONE, NONE], "generate": "0 0 0 0 0"}
# SS3 runs these, but as a model that scal does not have.
UNSUPPORTED = {
    "a negative float option": Variant(CONTROL, Q_ROW, "3 1 0 0 0 -1", "the float option -1"),
    "26 sub-seasons": Variant(DATA, "|12|2|1|", "|12|26|1|", "26 for the number of sub-seasons"),
    "a negative catch beside another": Variant(DATA, "410.134", "-1", "a negative catch beside others"),
    "too wide a beta prior": Variant(CONTROL, M_LINE, "0.05 0.6 0.25 0.3 0.5 2 4 0 0", "SD is too large"),
    "fleet type 0": Variant(DATA, "1 -1 1 1 0 Line", "0 -1 1 1 0 Line", "fleet type 0"),
    "spawning in month 0": Variant(DATA, "|12|2|1|", "|12|2|0|", "spawning before the year starts"),
    "half an SD offset": Variant(CONTROL, "|5|1|-9999", "|5|0.5|-9999", "SD offset 0.5"),
    "a mirror's retention in blocks": Variant(
        CONTROL,
        "10 60 36 0 1 0 3 0 0 0 0 0 0 0",
        "10 60 36 0 1 0 3 0 0 0 0 0 1 1",
        "misses the change in 2004",
        options=MIRROR,
    ),
}
