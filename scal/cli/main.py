"""The `scal` command. Exit status: 0 done, 1 ran but did not converge, 2 bad input.

Each command imports what it needs, so that `--help` and `check` do not wait for JAX.
"""

from __future__ import annotations

import re
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import scal
from scal.spec.problems import InputError, Problem

if TYPE_CHECKING:
    from scal import Fit, Model, Posterior

app = typer.Typer(
    help="Fit fisheries stock assessment models, sample their posteriors, and turn them into advice.",
    epilog="Exit status: 0 done, 1 ran but did not converge (results are still written), 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

ModelSource = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A bundled model's name, a model file, a run, or SCAL or SS3 files."
    ),
]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="A folder written by fit.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]
DataFolder = Annotated[
    Path | None,
    typer.Option("--data", metavar="DIR", help="Use this folder's tables in place of the model's."),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in 'fleets.*.index.weight=1'."),
]
Par = Annotated[
    Path | None,
    typer.Option("--par", metavar="FILE", help="Parameter values, as in parameters.csv or ss3.par."),
]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same draws; 0 unless given.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]


@app.command()
def examples() -> None:
    """List the bundled models."""
    from scal.files.bundled import descriptions

    for name, description in descriptions().items():
        print(f"{name:34}{description}")


@app.command()
def new(name: str, folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy a bundled model, with its comments and tables, to start from."""
    from scal.files.bundled import copy_bundled

    print(f"Wrote {', '.join(copy_bundled(name, folder))} in {folder}.")
    print(scal.load(folder))


@app.command()
def check(model: ModelSource, par: Par = None, data: DataFolder = None, changes: Changes = None) -> None:
    """Validate a model and its tables, and list every problem."""
    print(_load(model, data, changes, par))
    print("No problems found.")


@app.command("import")
def import_(source: str, out: Out, par: Par = None, changes: Changes = None) -> None:
    """Translate another program's files into model.toml and CSV tables."""
    from scal.files.model_writer import write_model

    model = _load(source, None, changes, par)
    print(model)
    print(f"Wrote {', '.join(write_model(model, out))} in {out}.")


@app.command()
def evaluate(
    model: ModelSource,
    out: Out,
    par: Par = None,
    data: DataFolder = None,
    changes: Changes = None,
    no_report: NoReport = False,
) -> None:
    """Compute everything at the starting values, or those of --par, without fitting."""
    loaded = _load(model, data, changes, par, out)
    _finish(scal.evaluate(loaded), out, no_report)


@app.command()
def fit(
    model: ModelSource,
    out: Out,
    par: Par = None,
    data: DataFolder = None,
    changes: Changes = None,
    no_report: NoReport = False,
) -> None:
    """Find the optimum, with its uncertainty, verdict and report."""
    loaded = _load(model, data, changes, par, out)
    print(f"Fitting {loaded.name}. The first fit of a model's structure also compiles it.", file=sys.stderr)
    _finish(scal.fit(loaded), out, no_report)


@app.command()
def sample(
    run: Run,
    chains: Annotated[int | None, typer.Option(help="The number of chains; 4 unless given.")] = None,
    draws: Annotated[
        int | None, typer.Option(help="Draws kept from each chain; unless given, 1000 to 8000 as needed.")
    ] = None,
    warmup: Annotated[int | None, typer.Option(help="Tuning draws in each chain; 300 unless given.")] = None,
    seed: Seed = None,
    target_accept: Annotated[
        float | None, typer.Option(help="Higher takes smaller steps; unless given, 0.8 to 0.99 as needed.")
    ] = None,
    no_report: NoReport = False,
) -> None:
    """Add a NUTS posterior to a run, in place of any it has."""
    from scal.files.run_folder import require_room

    result = scal.open_run(run)
    require_room(run)
    given = _given(chains=chains, draws=draws, warmup=warmup, seed=seed, target_accept=target_accept)
    _finish(scal.sample(result, **given), run, no_report)


@app.command()
def decide(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Folders written by fit or sample.")],
    out: Out,
    weights: Annotated[
        str | None, typer.Option(metavar="1,2,1", help="One for each run; equal unless given.")
    ] = None,
    catch: Annotated[
        str | None,
        typer.Option(metavar="0,20,40", help="Total catches; unless given, multiples of the last."),
    ] = None,
    years: Annotated[int | None, typer.Option(help="Years of fishing; 3 unless given.")] = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file of alternatives, risks and assumptions.")
    ] = None,
    draws: Annotated[int | None, typer.Option(help="For each run; a posterior's all, or 4000.")] = None,
    seed: Seed = None,
    changes: Changes = None,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Leave the plots out of decision.html.")
    ] = False,
) -> None:
    """Join runs in an ensemble, project it, and write the risks of each catch."""
    from scal.advice.plan import read_plan
    from scal.tasks.deciding import decide

    options = read_plan(plan) if plan else {}
    options |= _given(weights=_items(weights), catch=_items(catch), years=years, draws=draws, seed=seed)
    options["settings"] = options.get("settings", {}) | dict(map(_change, changes or []))
    ensemble = scal.Ensemble(runs, options.pop("weights", None))
    print(decide(ensemble, out, not no_report, **options))
    print(f"Results are in {out}; open decision.html there.")
    raise typer.Exit(0 if ensemble.converged else 1)


@app.command()
def report(run: Run) -> None:
    """Rebuild a run's report.html."""
    from scal.tasks.saving import save_report

    save_report(scal.open_run(run), run)
    print(f"Wrote report.html in {run}.")


def _load(
    source: str,
    data: Path | None,
    changes: list[str] | None,
    par: Path | None = None,
    out: Path | None = None,
) -> Model:
    """Load the model, and make sure that its run can be written before any time goes into it."""
    model = scal.load(source, data=data, settings=dict(map(_change, changes or [])), par=par)
    if out is not None:
        from scal.files.run_folder import require_room

        require_room(out)
    return model


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _items(text: str | None) -> list[float | str] | None:
    """The numbers and words between commas. "2,500" is refused, as it may be one number or two."""
    if text is None:
        return None
    if re.search(r"(^|,)\s*[1-9]\d{0,2},0\d\d(,|$)|^[1-9],\d{3}(,[1-9],\d{3})*$", text):
        remedy = "Write numbers without them, as in 2000,2500. For 2 and 500, write 2.0,500."
        raise InputError(Problem(text, "these commas may mark thousands", remedy))
    items: list[float | str] = []
    for item in text.split(","):
        try:
            items.append(float(item))
        except ValueError:
            items.append(item.strip())
    return items


def _change(text: str) -> tuple[str, Any]:
    """The value is TOML, or else plain text. An empty one removes the key."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(
            Problem(f"--set {text}", "this is not KEY=VALUE", "Write, say, --set recruitment.sd=0.4.")
        )
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value or None


def _finish(result: Fit | Posterior, folder: Path, no_report: bool) -> None:
    print(result)
    scal.save(result, folder, report=not no_report)
    print(f"Results are in {folder}" + ("." if no_report else "; open report.html there."))
    raise typer.Exit(0 if result.verdict.passed else 1)


def main() -> None:
    try:
        app(prog_name="scal")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(
            f"{error.filename or 'A file'} could not be read or written: {error.strerror}.", file=sys.stderr
        )
        sys.exit(2)
