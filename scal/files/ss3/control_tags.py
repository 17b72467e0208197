"""The control file's tag parameters."""

from __future__ import annotations

from scal.files.ss3.data import Data
from scal.files.ss3.lines import ParameterLine, read_lines
from scal.files.ss3.stream import Stream

MIRRORS_PREVIOUS = -1000
_MIN_OVERDISPERSION = 1.001
_DEFAULTS = {
    "TG_loss_init": (-10, 10, -7, -7, 0.001, 1),
    "TG_loss_chronic": (-10, 10, -7, -7, 0.001, 1),
    "TG_overdispersion": (1, 10, 2, 2, 0.001, 1),
    "TG_report_fleet:": (-10, 10, 7, 7, 0.001, 1),
    "TG_rpt_decay_fleet:": (-4, 0, 0, 0, 2, 6),
}


def read_tag_lines(file: Stream, data: Data) -> list[ParameterLine]:
    """Each group's initial loss, chronic loss and overdispersion, and each fishery's reporting and decay."""
    code = file.integer("the switch for tag parameters")
    if data.tags is None:
        return []
    file.check_option("the switch for tag parameters", code, (0, 1), {})
    groups = range(1, len(data.tags.releases) + 1)
    fisheries = [number + 1 for number, fleet in enumerate(data.fleets) if fleet.fishes]
    labels = [(kind, number) for kind in _DEFAULTS for number in (fisheries if "fleet" in kind else groups)]
    if code:
        lines = read_lines(file, [f"{kind}_{number}" for kind, number in labels])
    else:
        lines = [_default(file, kind, number) for kind, number in labels]
    for line in lines:
        line.hold_constant(file.findings)
        if line.prior_sd <= 0:
            line.prior_type = 0
        if line.label.startswith("TG_overdispersion") and min(line.lower, line.value) < 1:
            file.findings.notes.append(
                f"An overdispersion or its bound under 1 is {_MIN_OVERDISPERSION}, as in SS3."
            )
            line.lower, line.value = (x if x >= 1 else _MIN_OVERDISPERSION for x in (line.lower, line.value))
    return lines


def _default(file: Stream, kind: str, number: int) -> ParameterLine:
    *numbers, prior_type = _DEFAULTS[kind]
    lower, upper, value, mean, sd = map(float, numbers)
    phase = -4 if number == 1 or kind == "TG_loss_chronic" else MIRRORS_PREVIOUS
    return ParameterLine(
        f"{kind}_{number}", file.where, lower, upper, value, mean, sd, int(prior_type), phase
    )
