"""starter.ss."""

from __future__ import annotations

from dataclasses import dataclass

from scal.files.ss3.stream import Stream
from scal.spec.problems import InputError

# Releases added these closing values one by one. Each has its range.
_ADDED = (
    ("the MCMC detail", 0, 4),
    ("the ALK tolerance", 0, 0.1),
    ("the random seed", -1e18, 1e18),
    ("the switch for the recruitment curve's biology", 0, 1),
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
    summary_age: int
    depletion_basis: int
    f_reporting: int
    f_ages: tuple[int, int]
    curve_keeps_first_biology: bool


def read_starter(file: Stream) -> Starter:
    data_file, names_at = file.word("the data file's name"), file.where
    control_file = file.word("the control file's name", own_line=True)
    reads_par = file.whole("the choice of starting values", 0, 1)
    file.whole("the run display detail", 0, 2)
    if file.whole("the report detail", 0, 3) == 3:
        while file.whole("the list of reports, which ends with -999") != -999:
            pass
    file.whole("the check-up switch", 0, 1)
    file.whole("the parameter trace switch", 0, 4)
    file.whole("the cumulative report switch", 0, 2)
    all_priors, soft_bounds = (
        file.whole("the switch for all priors", 0, 1),
        file.whole("the soft bounds switch", -1, 1),
    )
    file.whole("the number of data files to write", 0)
    last_phase = file.whole("the last phase")
    file.numbers("the MCMC burn-in and thinning", 2)
    if file.number("the jitter") > 0:
        file.findings.notes.append("starter.ss: the starting values are not jittered.")
    file.numbers("the first and last years of SDs", 2)
    file.numbers("the extra years of SDs", file.whole("the number of extra years of SDs", 0, 1000))
    file.number("the convergence criterion")
    retrospective, summary_age = (
        file.whole("the retrospective year", -1000, 0),
        file.whole("the summary age", 0, 300),
    )
    depletion_basis = int(file.number("the depletion basis")) % 10
    file.number("the depletion fraction")
    file.whole("the SPR report basis", 0, 5)
    f_reporting = file.whole("the F report units", 0, 5)
    f_ages = (
        (file.whole("the first age of F"), file.whole("the last age of F")) if f_reporting >= 4 else (0, 0)
    )
    file.number("the F report basis")
    added: list[float] = []
    while (value := file.number("the closing 3.30")) not in (_VERSION, 999) or (
        value == 999 and len(added) == 2
    ):
        added.append(value)
        if len(added) > len(_ADDED):
            file.fail(f"found {value:g} where the closing 3.30 belongs")
    if value == 999:
        file.refuse("the files of SS3 3.24 (closing 999)", "Convert them to 3.30 with SS3's ss_trans.")
        raise InputError(file.findings.refusals)
    for (name, least, most), value in zip(_ADDED, added, strict=False):
        if not least <= value <= most:
            file.fail(f"found {value:g} for {name}, shortly before this line")
    if len(added) < len(_ADDED):  # a file with a value too few looks the same
        file.findings.notes.append(
            f"starter.ss is read as an older release's, without {_ADDED[len(added)][0]}: retrospective year "
            f"{retrospective}, summary age {summary_age}, F report units {f_reporting}, "
            f"last phase {last_phase}."
        )
    if len(added) > 1 and added[1] > 0:
        file.findings.notes.append("starter.ss: the ALK tolerance is taken as 0, as SS3 3.30.25 takes it.")
    file.finish(None)
    return Starter(
        data_file,
        control_file,
        names_at,
        bool(reads_par),
        bool(all_priors),
        soft_bounds > 0,
        last_phase,
        retrospective,
        summary_age,
        depletion_basis,
        f_reporting,
        f_ages,
        curve_keeps_first_biology=len(added) == 4 and added[3] != 0,
    )
