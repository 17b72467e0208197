"""The `scal` command. Exit status: 0 done, 1 ran but did not converge, 2 bad input.

Each command imports what it needs, so that `--help` and `check` do not wait for JAX.
"""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import scal
from scal.cli.idle_flags import note_idle_in_decide, note_idle_scheduler, over_plan
from scal.cli.options import (
    Changes,
    Command,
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
    lists,
    note,
    settings,
    warnings_as_notes,
)
from scal.cli.writing import adding_to_run, finish, point_to, replacing_run, resumable
from scal.spec.notes import is_warning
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


@app.command(cls=Command)
def examples() -> None:
    """List the bundled models and studies."""
    from scal.files.bundled import descriptions

    for name, description in descriptions().items():
        print(f"{name:34}{description}")


@app.command(cls=Command)
def new(name: str, folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy a bundled model or study, with its comments and tables, to start from."""
    from scal.files.bundled import copy_bundled

    print(f"Wrote {', '.join(files := copy_bundled(name, folder))} in {folder}.")
    if "model.toml" in files:
        print(scal.load(folder))


@app.command(cls=Command)
def check(model: ModelSource, par: Par = None, data: DataFolder = None, changes: Changes = None) -> None:
    """Validate a model and its tables, and list every problem."""
    loaded = _load(model, data, changes, par)
    print(loaded)
    if warnings := sum(map(is_warning, loaded.notes)):
        print(f"No errors, but {warnings} warning{'s' if warnings > 1 else ''} above.")
    else:
        print("No problems found.")


@app.command("import", cls=Command)
def import_(source: str, out: Out, par: Par = None, changes: Changes = None) -> None:
    """Translate another program's files into model.toml and CSV tables."""
    from scal.files.model_writer import write_model

    model = _load(source, None, changes, par)
    files = write_model(model, out)
    print(model)
    print(f"Wrote {', '.join(files)} in {out}.")


@app.command(cls=Command)
def evaluate(
    model: ModelSource,
    out: Out,
    par: Par = None,
    data: DataFolder = None,
    changes: Changes = None,
    no_report: NoReport = False,
) -> None:
    """Compute everything at the starting values, or those of --par, without fitting."""
    loaded = _load(model, data, changes, par)
    with replacing_run(out, no_report):
        finish({out: scal.evaluate(loaded)}, no_report)


@app.command(cls=Command)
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
    from scal.files.run_folder import is_run

    names = [Path(model).resolve().name.removesuffix(".toml") for model in models]
    if len({name.casefold() for name in names}) < len(names):  # some file systems ignore case
        raise InputError(Problem("MODEL", "two have the same name", "Rename one, or give their folders."))
    folders = [out / name for name in names] if len(models) > 1 else [out]
    loaded = {
        str(folder): _load(model, data, changes, par) for model, folder in zip(models, folders, strict=True)
    }
    with resumable(out, "fit") as checkpoint, contextlib.ExitStack() as stack:
        for folder in folders:
            stack.enter_context(replacing_run(folder, no_report))
        if len(models) > 1 and is_run(out):
            note(f"{out} itself holds an earlier run, which stays. The new runs go in folders of their own.")
        titles = ", ".join(model.name for model in loaded.values())
        print(f"Fitting {titles}. The first fit of a model's structure also compiles it.", file=sys.stderr)
        if len(loaded) == 1 and scheduler is None:
            finish({out: scal.fit(loaded[str(out)])}, no_report)
        fits = scal.fit_all(loaded, scheduler=scheduler, checkpoint=checkpoint)
        finish({Path(name): fit for name, fit in fits.items()}, no_report)


@app.command(cls=Command)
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
    """Add a NUTS posterior to a run, in place of any it has. If interrupted, it resumes."""
    options = given(chains=chains, draws=draws, warmup=warmup, seed=seed, target_accept=target_accept)
    with adding_to_run(run, no_report) as result, resumable(run, "sample") as checkpoint:
        if isinstance(result, scal.Posterior):
            note(f"The new draws will replace the {result._kind} draws in {run}, and any checks of those.")
        finish({run: scal.sample(result, **options, scheduler=scheduler, checkpoint=checkpoint)}, no_report)


@app.command(cls=Command)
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
    options = given(replicates=replicates, seed=seed)
    with adding_to_run(run, no_report) as result, resumable(run, "bootstrap") as checkpoint:
        if type(result) is scal.Posterior:
            remedy = "Fit the model into another folder."
            raise InputError(Problem(str(run), "its posterior would be lost", remedy))
        if isinstance(result, scal.Bootstrap):
            note(f"The new draws will replace the bootstrap draws in {run}.")
        draws = scal.bootstrap(result, **options, scheduler=scheduler, checkpoint=checkpoint)
        finish({run: draws}, no_report)


@app.command(cls=Command)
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
    replicates: Annotated[
        int | None, typer.Option(help="Data sets in the self-test; 50 unless given.")
    ] = None,
    new_recruitment: Annotated[
        bool, typer.Option("--new-recruitment", help="Draw new deviations for each of those.")
    ] = False,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=1,2", help="A setting's values in the sensitivity grid.")
    ] = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Add retrospectives, jitters, profiles, residual tests and more. If interrupted, it resumes."""
    options = given(
        only=items(only),
        peels=peels,
        peel_draws=peel_draws,
        jitters=jitters,
        profile=lists("--profile", profile, needs_value=False),
        replicates=replicates,
        new_recruitment=new_recruitment or None,
        vary=lists("--vary", vary),
        seed=seed,
    )
    note_idle_scheduler(options.get("only"), scheduler)
    with adding_to_run(run, no_report) as result, resumable(run, "diagnose") as checkpoint:
        diagnostics = scal.diagnose(result, **options, scheduler=scheduler, checkpoint=checkpoint)
        if not result.verdict.passed:
            note(f"The exit status is 1, for the run's own verdict: {result.verdict.headline}")
        finish({run: diagnostics}, no_report)


@app.command(cls=Command)
def forecast(run: Run, out: Out, changes: Changes = None) -> None:
    """Run the model's own forecast, and write its spawning biomass, OFL and catch."""
    from scal.files.folders import held

    result = scal.open_run(run)
    with held(out):
        from scal.tasks.forecasting import FORECAST

        FORECAST.require_room(out)
        table = scal.forecast(result, settings=settings(changes))
        scal.save(table, out)
    print(table)
    point_to(out, None)
    raise typer.Exit(0 if result.verdict.passed else 1)


@app.command(cls=Command)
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
    draws: Annotated[
        int | None, typer.Option(help="For each run; unless given, all of a posterior's, or 4000.")
    ] = None,
    seed: Seed = None,
    deterministic: Annotated[
        bool, typer.Option("--deterministic", help="One trajectory from each run's estimate, with no risks.")
    ] = False,
    changes: Changes = None,
    no_report: NoReport = False,
) -> None:
    """Join runs in an ensemble, project it, and write the risks of each catch."""
    from scal.files.folders import held

    method = weights if weights and weights.isalpha() else items(weights)
    flags = given(weights=method, catch=items(catch), years=years, draws=draws, seed=seed)
    if deterministic:
        flags["deterministic"] = True
    flags["settings"] = settings(changes)
    with held(out):
        from scal.advice.plan import read_plan
        from scal.tasks.deciding import decide

        options = over_plan(flags, read_plan(plan) if plan else {})
        note_idle_in_decide(options, len(runs))
        ensemble = scal.Ensemble(runs, options.pop("weights", None))
        print(decide(ensemble, out, not no_report, **options))
    point_to(out, None if no_report else "decision.html")
    raise typer.Exit(0 if ensemble.converged else 1)


@app.command(cls=Command)
def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Two or more; the first is the base.")],
    out: Out,
    no_report: NoReport = False,
) -> None:
    """Set runs side by side: series, reference points, the objective, and what differs in their inputs."""
    comparison = scal.compare(runs)
    scal.save(comparison, out, report=not no_report)
    print(comparison)
    point_to(out, None if no_report else "comparison.html")
    raise typer.Exit(0 if comparison.converged else 1)


@app.command(cls=Command)
def mse(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="A bundled study's name, or a study file.")],
    out: Out,
    replicates: Annotated[int | None, typer.Option(help="In place of the study's own.")] = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Test harvest strategies in a closed loop. If interrupted, its refits resume."""
    from scal.tasks.saving import LOOP

    with resumable(out, "mse") as checkpoint:
        LOOP.require_room(out)
        loop = scal.run_study(
            study, replicates=replicates, seed=seed, scheduler=scheduler, checkpoint=checkpoint
        )
        scal.save(loop, out, report=not no_report)
        print(loop)
        if scheduler is not None and loop.refits.empty:
            note("--scheduler has no effect, as only refits use it and this study has none.")
        point_to(out, None if no_report else "report.html")
        raise typer.Exit(0 if loop.converged else 1)


@app.command(cls=Command)
def report(
    run: Run,
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write its figures and tables there as files instead.")
    ] = None,
    format: Annotated[
        str | None, typer.Option(help="Of those figures: png unless given, pdf or svg.")
    ] = None,
) -> None:
    """Rebuild a run's report.html, or write its figures as files."""
    from scal.files import run_folder
    from scal.files.folders import held
    from scal.tasks.saving import save_report

    run_folder.result_path(run)
    if figures is not None:
        from scal.report.figure_files import write_figures

        count = write_figures(scal.open_run(run), figures, format or "png")
        print(f"Wrote {count} figures, their data and the tables in {figures}. captions.csv lists them.")
        return
    if format is not None:
        note("--format has no effect without --figures.")
    with held(run):
        result = scal.open_run(run)
        run_folder.require_room_for_report(run)
        save_report(result, run)
    print(f"Wrote report.html in {run}.")


def _load(source: str, data: Path | None, changes: list[str] | None, par: Path | None) -> Model:
    return scal.load(source, data=data, settings=settings(changes), par=par)


def main() -> None:
    try:
        with warnings_as_notes():
            app(prog_name="scal")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("There is not enough memory. Use fewer draws, replicates or bins.", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        reason = error.strerror or error
        print(f"{error.filename or 'A file'} could not be read or written: {reason}.", file=sys.stderr)
        sys.exit(2)
