"""The `scal` command. Exit status: 0 done, 1 ran but did not converge, 2 bad input.

Each command imports what it needs, so that `--help` and `check` do not wait for JAX.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import scal
from scal.cli.options import (
    Changes,
    DataFolder,
    ModelSource,
    NoReport,
    Out,
    Par,
    Run,
    Scheduler,
    Seed,
    given,
    items,
    pairs,
    settings,
)
from scal.spec.problems import InputError, Problem

if TYPE_CHECKING:
    from scal import Model

app = typer.Typer(
    help="Fit fisheries stock assessment models, sample their posteriors, and turn them into advice.",
    epilog="Exit status: 0 done, 1 ran but did not converge (results are still written), 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


@app.command()
def examples() -> None:
    """List the bundled models and studies."""
    from scal.files.bundled import descriptions

    for name, description in descriptions().items():
        print(f"{name:34}{description}")


@app.command()
def new(name: str, folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy a bundled model or study, with its comments and tables, to start from."""
    from scal.files.bundled import copy_bundled

    print(f"Wrote {', '.join(files := copy_bundled(name, folder))} in {folder}.")
    if "model.toml" in files:
        print(scal.load(folder))


@app.command()
def check(model: ModelSource, par: Par = None, data: DataFolder = None, changes: Changes = None) -> None:
    """Validate a model and its tables, and list every problem."""
    loaded = _load(model, data, changes, par)
    print(loaded)
    if warnings := sum(note.startswith("Warning:") for note in loaded.notes):
        print(f"No errors, but {warnings} warning{'s' if warnings > 1 else ''} above.")
    else:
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
    _finish({out: scal.evaluate(loaded)}, no_report)


@app.command()
def fit(
    models: Annotated[
        list[str], typer.Argument(metavar="MODEL...", help="Several are written to folders in --out.")
    ],
    out: Out,
    par: Par = None,
    data: DataFolder = None,
    changes: Changes = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Find the optimum, with its uncertainty, verdict and report."""
    folders = (
        [out / Path(model).resolve().name.removesuffix(".toml") for model in models] if models[1:] else [out]
    )
    if len(set(folders)) < len(folders):
        raise InputError(Problem("MODEL", "two have the same name", "Rename one, or give their folders."))
    loaded = {
        str(own): _load(model, data, changes, par, own) for model, own in zip(models, folders, strict=True)
    }
    names = ", ".join(model.name for model in loaded.values())
    print(f"Fitting {names}. The first fit of a model's structure also compiles it.", file=sys.stderr)
    if len(loaded) == 1 and scheduler is None:
        _finish({out: scal.fit(loaded[str(out)])}, no_report)
    with _resumable(out) as checkpoint:
        fits = scal.fit_all(loaded, scheduler=scheduler, checkpoint=checkpoint)
        _finish({Path(name): fit for name, fit in fits.items()}, no_report)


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
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Add a NUTS posterior to a run, in place of any it has. If stopped, it goes on where it was."""
    result = scal.open_run(run)
    options = given(chains=chains, draws=draws, warmup=warmup, seed=seed, target_accept=target_accept)
    with _resumable(run) as checkpoint:
        _finish({run: scal.sample(result, **options, scheduler=scheduler, checkpoint=checkpoint)}, no_report)


@app.command()
def bootstrap(
    run: Run,
    replicates: Annotated[
        int | None, typer.Option(help="Refits to simulated data; 500 unless given.")
    ] = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Add bootstrap draws to a run that has no posterior."""
    result, options = scal.open_run(run), given(replicates=replicates, seed=seed)
    if type(result) is scal.Posterior:
        raise InputError(
            Problem(str(run), "its posterior would be lost", "Fit the model into another folder.")
        )
    with _resumable(run) as checkpoint:
        _finish(
            {run: scal.bootstrap(result, **options, scheduler=scheduler, checkpoint=checkpoint)}, no_report
        )


@app.command()
def diagnose(
    run: Run,
    only: Annotated[str | None, typer.Option(metavar="CHECK,...", help="As in retrospective,jitter.")] = None,
    peels: Annotated[int | None, typer.Option(help="Years to peel; 5 unless given.")] = None,
    peel_draws: Annotated[
        int | None, typer.Option(help="Sample each peel, with these draws a chain.")
    ] = None,
    jitters: Annotated[int | None, typer.Option(help="Jittered starts; 20 unless given.")] = None,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME[=1,2]", help="A parameter to profile, and any values.")
    ] = None,
    replicates: Annotated[int | None, typer.Option(help="Of the self-test; 50 unless given.")] = None,
    new_recruitment: Annotated[bool, typer.Option("--new-recruitment", help="In each of those.")] = False,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=1,2", help="A setting's values in the sensitivity grid.")
    ] = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Add retrospectives, jitters, profiles, residual tests and more. If stopped, it goes on where it was."""
    result = scal.open_run(run)
    options = given(
        only=items(only),
        peels=peels,
        peel_draws=peel_draws,
        jitters=jitters,
        profile={key: items(own) for key, own in pairs("--profile", profile, needs_value=False).items()}
        or None,
        replicates=replicates,
        new_recruitment=new_recruitment,
        vary={key: items(own) for key, own in pairs("--vary", vary).items()} or None,
        seed=seed,
    )
    with _resumable(run) as checkpoint:
        _finish(
            {run: scal.diagnose(result, **options, scheduler=scheduler, checkpoint=checkpoint)}, no_report
        )


@app.command()
def decide(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Folders written by fit or sample.")],
    out: Out,
    weights: Annotated[
        str | None,
        typer.Option(metavar="1,2,1", help="One for each run, or hindcast or stacking; equal unless given."),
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
    deterministic: Annotated[
        bool, typer.Option("--deterministic", help="One trajectory from each run's estimate, with no risks.")
    ] = False,
    changes: Changes = None,
    no_report: NoReport = False,
) -> None:
    """Join runs in an ensemble, project it, and write the risks of each catch."""
    from scal.advice.plan import read_plan
    from scal.tasks.deciding import decide

    options = read_plan(plan) if plan else {}
    method = weights if weights and weights.isalpha() else items(weights)
    options |= given(weights=method, catch=items(catch), years=years, draws=draws, seed=seed)
    if deterministic:
        options["deterministic"] = True
    options["settings"] = options.get("settings", {}) | settings(changes)
    ensemble = scal.Ensemble(runs, options.pop("weights", None))
    print(decide(ensemble, out, not no_report, **options))
    _point_to(out, None if no_report else "decision.html")
    raise typer.Exit(0 if ensemble.converged else 1)


@app.command()
def mse(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A bundled study's name, or a study file.")],
    out: Out,
    replicates: Annotated[int | None, typer.Option(help="In place of the study's own.")] = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Test harvest strategies in a closed loop. If stopped, its refits go on where they were."""
    from scal.tasks.saving import LOOP

    LOOP.require_room(out)
    with _resumable(out) as checkpoint:
        loop = scal.run_study(
            study, replicates=replicates, seed=seed, scheduler=scheduler, checkpoint=checkpoint
        )
        print(loop)
        scal.save(loop, out, report=not no_report)
        _point_to(out, None if no_report else "report.html")
        raise typer.Exit(0 if loop.converged else 1)


@app.command()
def report(run: Run) -> None:
    """Rebuild a run's report.html."""
    from scal.files.folders import held
    from scal.tasks.saving import save_report

    scal.open_run(run)  # before anything is written there
    with held(run):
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
    model = scal.load(source, data=data, settings=settings(changes), par=par)
    if out is not None:
        from scal.files.run_folder import require_room

        require_room(out)
    return model


@contextlib.contextmanager
def _resumable(folder: Path) -> Iterator[Path]:
    """A checkpoint in `folder`, which stays unless the command ends. Other commands are kept out."""
    from scal.files.folders import held
    from scal.files.run_folder import CHECKPOINT
    from scal.inference.batches import discard

    with held(folder):
        try:
            yield folder / CHECKPOINT
        except typer.Exit:
            discard(folder / CHECKPOINT)
            raise


def _finish(results: Mapping[Path, Any], no_report: bool) -> None:
    """A failed diagnostic is a finding about the model, and does not change the exit status."""
    for folder, result in results.items():
        print(result)
        scal.save(result, folder, report=not no_report)
        _point_to(folder, None if no_report else "report.html")
    raise typer.Exit(0 if all(getattr(own, "run", own).verdict.passed for own in results.values()) else 1)


def _point_to(folder: Path, page: str | None) -> None:
    print(f"Results are in {folder}" + (f"; open {page} there." if page else "."))


def main() -> None:
    try:
        app(prog_name="scal")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("There is not enough memory. Use fewer draws, replicates or bins.", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(
            f"{error.filename or 'A file'} could not be read or written: {error.strerror}.", file=sys.stderr
        )
        sys.exit(2)
