"""The starter file, starter.ss."""

from __future__ import annotations

from dataclasses import dataclass

from scal.files.ss3.stream import Stream
from scal.spec.problems import InputError

# The values before the closing 3.30, in the order in which SS3's releases added them.
_CLOSING_VALUES = (
    "the MCMC detail",
    "the ALK tolerance",
    "the random seed",
    "the switch for the recruitment curve's biology",
)
_VERSION = 3.30


@dataclass(frozen=True)
class Starter:
    data_file: str
    control_file: str
    names_at: str
    reads_par: bool
    all_priors: bool
    soft_bounds: bool
    last_phase: int
    retrospective: int
    retrospective_at: str
    summary_age: int
    summary_age_at: str
    depletion_basis: int
    f_reporting: int
    f_reporting_at: str
    f_ages: tuple[int, ...]
    curve_keeps_first_biology: bool


def read_starter(file: Stream) -> Starter:
    data_file = file.word("the data file's name")
    names_at = file.where
    control_file = file.word("the control file's name", starts_line=True)
    reads_par = file.integer("the choice of starting values", 0)
    file.read_as("the choice of starting values", reads_par, min(reads_par, 1))
    _read_output_option(file, "the run display detail", 2)
    if _read_output_option(file, "the report detail", 3) == 3:
        while file.integer("the list of reports, which ends with -999") != -999:
            pass
    _read_output_option(file, "the check-up switch", 1)
    _read_output_option(file, "the parameter trace switch", 4)
    _read_output_option(file, "the cumulative report switch", 2)
    all_priors = file.switch("the switch for all priors")
    soft_bounds = file.switch("the soft bounds switch")
    file.integer("the number of data files to write")
    last_phase = file.integer("the last phase")
    file.numbers("the MCMC burn-in and thinning", 2)
    if file.number("the jitter") > 0:
        file.findings.notes.append("starter.ss: the starting values are not jittered.")
    file.numbers("the first and last years of SDs", 2)
    file.numbers("the extra years of SDs", file.count("the number of extra years of SDs", 1000))
    file.number("the convergence criterion")
    retrospective = file.integer("the retrospective year", -1000)
    retrospective_at = file.where
    if retrospective > 0:
        file.note_unusual(f"the retrospective year {retrospective} is not negative, so it leaves out no data")
    summary_age = file.integer("the summary age", 0, 300)
    summary_age_at = file.where
    depletion_code = file.number("the depletion basis")
    depletion_fraction = file.number("the depletion fraction")
    _read_output_option(file, "the SPR report basis", 5)
    f_reporting = file.code("the F report units", range(6), otherwise=0)
    f_reporting_at = file.where
    f_ages = (
        (file.integer("the first age of F"), file.integer("the last age of F")) if f_reporting >= 4 else ()
    )
    if f_basis := file.number("the F report basis"):
        file.findings.notes.append(f"starter.ss: F is given as it is, not by the F report basis {f_basis:g}.")
    if depletion_code and (depletion_code, depletion_fraction) != (1, 1):
        file.findings.notes.append(
            f"starter.ss: depletion is spawning biomass over unfished, not by the depletion basis "
            f"{depletion_code:g} and fraction {depletion_fraction:g}."
        )
    added = _read_closing_values(file)
    if len(added) < len(_CLOSING_VALUES):  # a file with a value too few looks the same
        file.findings.notes.append(
            f"starter.ss is read as an older release's, without {_CLOSING_VALUES[len(added)]}: "
            f"retrospective year {retrospective}, summary age {summary_age}, F report units {f_reporting}, "
            f"last phase {last_phase}."
        )
    file.finish(None)
    return Starter(
        data_file,
        control_file,
        names_at,
        bool(reads_par),
        all_priors,
        soft_bounds,
        last_phase,
        retrospective,
        retrospective_at,
        summary_age,
        summary_age_at,
        max(int(depletion_code), 0) % 10,
        f_reporting,
        f_reporting_at,
        f_ages,
        curve_keeps_first_biology=len(added) == len(_CLOSING_VALUES) and added[-1] != 0,
    )


def _read_output_option(file: Stream, name: str, maximum: int) -> int:
    """An option of SS3's output. Any value is accepted, but an unusual one may mean shifted values."""
    value = file.integer(name)
    if not 0 <= value <= maximum:
        file.note_unusual(f"{value} for {name} is none of 0 to {maximum}, and does not change the fit")
    return value


def _read_closing_values(file: Stream) -> list[float]:
    added: list[float] = []
    while (value := file.number("the closing 3.30")) != _VERSION:
        if value == 999 and _CLOSING_VALUES[len(added) : len(added) + 1] != ("the random seed",):
            file.refuse(
                "the files of SS3 3.24 (closing 999)",
                "Convert them with SS3's own converter: run ss_trans (from SS3 3.30.17, the last release "
                "that has it) in a copy of the folder, and rename the .ss_new files that it writes to "
                "starter.ss, forecast.ss and the starter's data and control files.",
            )
            raise InputError(file.findings.refusals)
        if len(added) == len(_CLOSING_VALUES):
            file.fail(f"found {value:g} where the closing 3.30 belongs")
        name = _CLOSING_VALUES[len(added)]
        if name == "the MCMC detail" and not 0 <= value < 4:
            file.note_unusual(f"{value:g} for {name} is none of 0 to 3, and does not change the fit")
        elif name == "the ALK tolerance":
            file.read_as(name, value, 0)
        elif name == _CLOSING_VALUES[-1]:
            value = file.read_as(name, value, int(abs(value) >= 1))
        added.append(value)
    return added
