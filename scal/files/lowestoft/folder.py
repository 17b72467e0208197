"""Which files of a folder are one stock's tables, and which is its configuration."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from scal.files.ss3.findings import Findings
from scal.spec.problems import InputError, Problem, listing

CONTENTS = {
    "cn": "catch in numbers",
    "cw": "catch weights",
    "sw": "stock weights",
    "mo": "maturity",
    "nm": "natural mortality",
    "pf": "share of F before spawning",
    "pm": "share of M before spawning",
    "survey": "survey indices",
}
_OF_LANDINGS = ("dw", "lw", "lf")
_TABLE = re.compile(rf"(.*?)({'|'.join([*CONTENTS, *_OF_LANDINGS])})\.dat")
_CONFIGURATIONS = ("model.cfg", "conf.cfg")
_REFUSED = {
    r"cn_(\d+|[a-z]|sum(_\d+)?)\.dat": (
        "several catch fleets in SAM's files",
        "To fit the total catch in cn.dat, move this file away.",
    ),
    r"(tags?|recap(ture)?s?)\.dat": ("SAM's tag recaptures", "To fit without them, move this file away."),
}


@dataclass(frozen=True)
class StockFiles:
    name: str
    tables: dict[str, Path]
    """By the keys of `CONTENTS`."""
    configuration: Path | None


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.is_file() and not path.name.startswith("."))


def _by_prefix(folder: Path) -> dict[str, dict[str, list[Path]]]:
    """One file alone makes no stock, as many names end like a table's."""
    stocks: dict[str, dict[str, list[Path]]] = {}
    for path in _files(folder):
        if match := _TABLE.fullmatch(path.name.casefold()):
            stocks.setdefault(match[1], {}).setdefault(match[2], []).append(path)
    return {prefix: tables for prefix, tables in stocks.items() if len(tables) > 1}


def _table_folder(source: Path) -> Path:
    """The tables may be in `data`, with the configuration in `conf` beside it."""
    folder = source.parent if source.is_file() else source
    if _by_prefix(folder) or (source.is_file() and source.suffix.casefold() != ".cfg"):
        return folder
    return (folder.resolve().parent if folder.resolve().name == "conf" else folder) / "data"


def is_lowestoft(source: Path) -> bool:
    """Whether this is a folder of such files, one of its tables, or a configuration that goes with them."""
    stocks = _by_prefix(_table_folder(source))
    if source.is_file() and source.suffix.casefold() != ".cfg":
        return _prefix_of(source) in stocks
    return bool(stocks)


def _prefix_of(path: Path) -> str | None:
    match = _TABLE.fullmatch(path.name.casefold())
    return match[1] if match else None


def stock_files(source: Path, findings: Findings) -> StockFiles:
    """Where there are several stocks or configurations, the file that is `source` chooses among them."""
    folder = _table_folder(source)
    stocks = _by_prefix(folder)
    prefix = _chosen_prefix(source, folder, stocks)
    found = stocks[prefix]
    example = next(iter(found.values()))[0].name
    stated_prefix = example[: _length_of(prefix, example)]
    others = [path for path in _files(folder) if _prefix_of(path) not in stocks]
    problems = _refusals(others, prefix)
    for kind, paths in found.items():
        if len(paths) > 1:
            what = f"{listing([path.name for path in paths])} could each be {stated_prefix}{kind}.dat"
            problems.append(Problem(str(folder), what, "Remove or rename all but one."))
    for kind in (kind for kind in CONTENTS if kind not in found):
        what = f"there is no {stated_prefix}{kind}.dat, with the {CONTENTS[kind]}"
        problems.append(Problem(str(folder), what, "Add it, with the same prefix as the other files."))
    if problems:
        raise InputError(problems)
    if landings := [found[kind][0].name for kind in _OF_LANDINGS if kind in found]:
        findings.notes.append(
            f"Landings and discards are not told apart, so {listing(landings)} are not read. They do not "
            "enter SAM's fit. Yields and advice are of the whole catch."
        )
    if unread := [path.name for path in others if path.suffix.casefold() in (".dat", ".r")]:
        findings.notes.append(f"These files beside the Lowestoft files are not read: {listing(unread)}.")
    home = folder.resolve().parent if folder.resolve().name == "data" else folder.resolve()
    return StockFiles(
        stated_prefix.strip("_-. ") or home.name,
        {kind: found[kind][0] for kind in CONTENTS},
        _configuration(source, [folder, *([home / "conf"] * (home != folder.resolve()))], prefix, findings),
    )


def _length_of(prefix: str, name: str) -> int:
    """That of the prefix in the file's own letters, which case folding may have lengthened."""
    return len(name) - (len(name.casefold()) - len(prefix))


def _chosen_prefix(source: Path, folder: Path, stocks: dict[str, dict[str, list[Path]]]) -> str:
    named = [prefix for prefix in stocks if source.is_file() and _belongs_to(source, prefix)]
    if len(named) == 1 or len(stocks) == 1:
        return (named or list(stocks))[0]
    examples = [next(iter(tables.values()))[0].name for tables in stocks.values()]
    what = f"it holds the files of several stocks, such as {listing(examples)}"
    raise InputError(Problem(str(folder), what, "Give the path of one stock's cn.dat."))


def _belongs_to(path: Path, prefix: str) -> bool:
    return _prefix_of(path) == prefix or path.name.casefold() in [prefix + name for name in _CONFIGURATIONS]


def _refusals(others: list[Path], prefix: str) -> list[Problem]:
    return [
        Problem(str(path), f"scal does not support {option}", remedy)
        for path in others
        for pattern, (option, remedy) in _REFUSED.items()
        if re.fullmatch(pattern, path.name.casefold().removeprefix(prefix))
    ]


def _configuration(source: Path, folders: list[Path], prefix: str, findings: Findings) -> Path | None:
    """SAM's defaults never take the place of a configuration that is only under another name."""
    if source.is_file() and source.suffix.casefold() == ".cfg":
        return source
    candidates = [path for folder in folders for path in _files(folder) if ".cfg" in path.name.casefold()]
    usual = [path for path in candidates if _belongs_to(path, prefix)]
    usual = usual or [path for path in candidates if _belongs_to(path, "")]
    if len(usual) == 1:
        if unread := [path.name for path in candidates if path not in usual]:
            findings.notes.append(f"The configuration is {usual[0].name}, and not {listing(unread)}.")
        return usual[0]
    if candidates:
        what = f"{listing([path.name for path in usual or candidates])} may be SAM's configuration"
        remedy = "Give the path of the .cfg file to use, or keep one alone as model.cfg."
        raise InputError(Problem(str(folders[0]), what, remedy))
    return None
