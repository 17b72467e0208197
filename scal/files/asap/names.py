"""The names of an ASAP file's fleets and indices, and its title. ASAP itself reads none of them."""

from __future__ import annotations

import re

from scal.files.asap.inputs import Dimensions
from scal.files.asap.stream import Stream, is_comment
from scal.spec.notes import as_warning
from scal.spec.problems import listing

_RESERVED = ("stock", "spawning")


def title(text: str) -> str:
    """ASAP's editor writes it on the line after the version."""
    match = re.match(r"\s*#\s*ASAP VERSION.*\n#(.*)\n#", text, re.IGNORECASE)
    return match[1].strip() if match else ""


def names(stream: Stream, size: Dimensions, notes: list[str]) -> tuple[list[str], list[str]]:
    """Of the fleets and of the indices. They follow the test value, each after #$ or alone on its line."""
    given = []
    numeric = []
    for number, line in stream.rest():
        text = line.strip()
        if re.match(r"[-+.\d\s]+$", text):
            numeric.append(number)
        elif text.startswith("#$") or (text and not is_comment(text)):
            given.append(text.removeprefix("#").removeprefix("$").strip())
    if numeric:
        notes.append(
            as_warning(f"The numbers after the test value, in lines {listing(numeric)}, are not read.")
        )
    usual = [f"fleet_{n + 1}" for n in range(size.fleets)] + [f"index_{n + 1}" for n in range(size.indices)]
    if len(given) != len(usual):
        if given:
            notes.append(
                f"The file has {len(given)} names for {len(usual)} fleets and indices, so none is used."
            )
        given = usual
    chosen: list[str] = []
    for name, otherwise in zip(given, usual, strict=True):
        plain = "_".join(re.findall(r"[\w-]+", name))
        if not re.search(r"[^\W\d_]", plain) or plain.casefold() in _RESERVED:
            plain = otherwise
        while plain.casefold() in map(str.casefold, chosen):
            plain = f"{plain}_{len(chosen) + 1}"
        chosen.append(plain)
    return chosen[: size.fleets], chosen[size.fleets :]
