"""A decision table beside one cold fit. The members are the IPHC model at four natural mortalities."""

import resource
import tempfile

from timing import IPHC, fit_process, model_folder, options, seconds

import scal

MORTALITY = "biology.female.natural_mortality.value"


def main(source):
    with tempfile.TemporaryDirectory() as folder:
        cold, _ = fit_process([source], folder)
    model = scal.load(source)
    models = {
        str(mortality): model.with_settings({MORTALITY: mortality}) for mortality in (0.13, 0.15, 0.17, 0.19)
    }
    ensemble = scal.Ensemble(scal.fit_all(models, progress=False))

    def table():
        return scal.decision_table(ensemble, catch=range(0, 90_000, 10_000), years=3, draws=4000)

    first = seconds(table)
    compiled = seconds(table)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"One cold fit: {cold:.1f} s.")
    print(
        f"9 alternatives, 4 models, 4,000 draws and 3 years: {compiled:.1f} s, or {compiled / cold:.2f} of "
        "that fit."
    )
    print(f"With compiling: {first:.1f} s. Peak memory, with the fits: {peak:.0f} MB.")


if __name__ == "__main__":
    main(model_folder(options(), IPHC))
