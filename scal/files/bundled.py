"""The models that ship with scal."""

from __future__ import annotations

import tomllib
from pathlib import Path

import tomlkit

from scal.files.folders import write_new_files
from scal.files.text import read_text
from scal.spec.problems import InputError, Problem, suggest

_PACKAGE = Path(__file__).parents[1]
# A wheel holds models/ and data/ inside the package; a checkout holds them beside it.
_MODELS = (_PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent) / "models"


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_MODELS.glob("*.toml"), key=lambda path: path.stem)}


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_MODELS / "studies").glob("*.toml"))}


def descriptions() -> dict[str, str]:
    paths = bundled_models() | bundled_studies()
    return {name: tomllib.loads(read_text(path))["description"] for name, path in paths.items()}


def copy_bundled(name: str, folder: Path) -> list[str]:
    """Copy a model, comments and all, with its tables. Returns the names of the files."""
    models = bundled_models()
    studies = bundled_studies()
    if name in studies:
        write_new_files(folder, {"study.toml": read_text(studies[name])})
        return ["study.toml"]
    if name not in models:
        raise InputError(Problem(name, "there is no such bundled model", suggest(name, models | studies)))
    document = tomlkit.parse(read_text(models[name]))
    tables = {table: _MODELS / path for table, path in document.unwrap()["tables"].items()}
    files = {path.name: read_text(path) for path in tables.values()}
    files["SOURCES.md"] = read_text(next(iter(tables.values())).parent / "SOURCES.md")
    for table, path in tables.items():
        document["tables"][table] = path.name
    files["model.toml"] = tomlkit.dumps(document)
    write_new_files(folder, files)
    return list(files)
