"""Writes a small invented stock as Lowestoft files, and changes SAM's configuration files."""

import re

import numpy as np

YEARS = range(2001, 2007)
CATCH = [
    [120, 340, 210, 90],
    [150, 300, 0, 95],
    [-1, 380, 190, 80],
    [140, 290, 230, 85],
    [110, 330, 180, 99],
    [130, 280, 200, 75],
]
SPRING = [[2, 80, 40, 10], [2, 90, 36, 12], [4, 160, -1, 28], [1, 50, 20, 0], [1, "NA", 25, 6]]
AUTUMN = [[1, 30, 12, 5], [1, 28, 14, 4], [1, 33, 11, 6]]


def rows(values):
    return "".join(" ".join(map(str, row)) + "\n" for row in values)


def table(values, years=(2001, 2007), ages=(1, 4), code=1):
    return "An invented stock\n1 2\n" + rows([years, ages, [code], *values])


def survey(name, values, first_year, ages, timing=(0.25, 0.75)):
    return f"{name}\n" + rows([(first_year, first_year + len(values) - 1), (1, 1, *timing), ages, *values])


def surveys(*blocks):
    return f"Invented surveys\n{100 + len(blocks)}\n" + "".join(blocks)


SURVEYS = (survey("Spring Q1", SPRING, 2003, (1, 3), (0, 0.25)), survey("Autumn", AUTUMN, 2002, (2, 4)))
FILES = {
    "cn": table(CATCH, (2001, 2006)),
    "cw": table([[0.2, 0.6, 1.1, 2 + step / 10] for step in range(6)], (2001, 2006)),
    "sw": table([[0.1, 0.5, 1, 1.8]], code=2),
    "mo": table([[0, 0.4, 0.9 + step / 100, 1] for step in range(7)]),
    "nm": table([[0.2 + step / 100] for step in range(7)], code=5),
    "pf": table([[0.1]], code=3),
    "pm": table([[0.3]], code=3),
    "survey": surveys(*SURVEYS),
}


def configuration(keys):
    """Each value is a text, a number, a list, or a list of rows."""
    return "".join(
        f"${key}\n# A comment\n"
        + (f"{value}\n" if isinstance(value, str) else rows(np.atleast_2d(np.array(value, object))))
        for key, value in keys.items()
    )


def write(folder, keys=None, prefix="", **files):
    """`files` replace those of the same kind, and None leaves one out."""
    folder.mkdir(parents=True, exist_ok=True)
    for kind, text in (FILES | files).items():
        if text is not None:
            (folder / f"{prefix}{kind}.dat").write_text(text, encoding="utf-8")
    if keys is not None:
        (folder / "model.cfg").write_text(configuration(keys), encoding="utf-8")
    return folder


def change_configuration(path, keys):
    text = path.read_text(encoding="utf-8")
    for key in keys:
        text = re.sub(rf"^\${key}\s.*?(?=^\$|\Z)", "", text, flags=re.MULTILINE | re.DOTALL)
    path.write_text(text + configuration(keys), encoding="utf-8")
