"""HAL's survey rule beside a plain NumPy loop over replicates.

The NumPy loop starts from the same stock, takes the same random numbers and must give the same catches. It is
timed on some of the replicates, since each takes as long as the next.
"""

import resource

import jax
import numpy as np
from timing import seconds

import scal
from scal.advice.ensemble_draws import EnsembleDraws
from scal.advice.errors import ErrorModel

YEARS = 32
REPLICATES = 10_000
COMPARED = 1000
F = 0.125
CATCHABILITY = 0.00479
SETTINGS = {
    "projection.shares": {"LL3": 0.2185, "OT3": 0.01263, "LL4": 0.72715, "OT4": 0.0408},
    "projection.bias_correction": True,
}


def fishing_mortality(numbers, m, dead, landed, catch):
    """The Baranov equation for all fleets, by Newton's method."""
    f = catch / (landed @ numbers)
    for _ in range(50):
        z = m + f @ dead
        survival = (1 - np.exp(-z)) / z
        supply = landed @ (numbers * survival)
        slopes = np.diag(supply) + f[:, None] * ((landed * numbers * (np.exp(-z) - survival) / z) @ dead.T)
        step = np.linalg.solve(slopes, f * supply - catch)
        f = f - step
        if np.abs(step / f).max() < 1e-5:
            break
    return f


def replicate(stock, index, catch, shocks, errors):
    years = stock.years
    m = years.natural_mortality[0].ravel()
    numbers = stock.start.state.numbers.copy()
    dead = years.dead.reshape(len(stock.shares), -1)
    landed = years.landed_weight[0].reshape(len(stock.shares), -1)
    survey = stock.surveys["HS"]
    index = list(index)
    catches = []
    spawners = []
    for shock, error in zip(shocks, errors, strict=True):
        deviation = stock.deviations.mean + stock.deviations.sd * shock
        numbers[:, 0] = years.recruitment.curve.unfished_recruits * np.exp(deviation) / 2
        catch = min(max((1 - np.exp(-F)) * sum(index[-3:]) / 3 / CATCHABILITY, 0.85 * catch), 1.15 * catch)
        f = fishing_mortality(numbers.ravel(), m, dead, landed, catch * stock.shares)
        z = (m + f @ dead).reshape(numbers.shape)
        index.append(error * np.sum(survey.per_fish[0] * numbers * np.exp(-survey.timing * z)))
        catches.append(catch)
        spawners.append(np.sum(numbers * years.fecundity[0]))
        survivors = numbers * np.exp(-z)
        numbers[:, 1:] = survivors[:, :-1]
        numbers[:, -1] += survivors[:, -1]
    return catches, spawners


def main():
    run = scal.evaluate(scal.load("atlantic-halibut-2014"))
    model = scal.OperatingModel(run, settings=SETTINGS)
    rule = scal.rules.SurveyRule("HS", F, CATCHABILITY)

    def with_scal(replicates):
        return scal.mse(
            model, [rule], years=YEARS, replicates=replicates, statistics=["mean_catch"], progress=False
        )

    paths = with_scal(REPLICATES).paths[0]
    member = EnsembleDraws(run, SETTINGS, REPLICATES, 0, False, at_optimum=True).members[0]
    stock = jax.tree.map(lambda by_draw: np.asarray(by_draw)[0], member.chunks[0].projection)
    annual_errors = ErrorModel().annual_errors(member, YEARS)
    last = member.series["catch"][0, -1]
    index = run.model.data["indices"].query("fleet == 'HS'")["value"].to_numpy()

    def with_numpy(count):
        return [
            replicate(
                stock, index, last, annual_errors.recruitment[:, n], annual_errors.observation["HS"][:, n]
            )
            for n in range(count)
        ]

    np.testing.assert_allclose(
        with_numpy(20), np.stack([paths["catch"][:20], paths["spawning_biomass"][:20]], 1), rtol=1e-6
    )
    rounds = [
        (
            seconds(lambda: with_scal(REPLICATES)),
            seconds(lambda: with_numpy(COMPARED)),
            seconds(lambda: with_scal(REPLICATES // 10)),
        )
        for _ in range(2)
    ]
    full, plain, tenth = np.min(rounds, axis=0) * [1, REPLICATES / COMPARED, 1]
    print(f"{REPLICATES:,} replicates: scal {full:.2f} s, NumPy {plain:.1f} s, ratio {plain / full:.1f}.")
    print(f"Ten times the replicates take {full / tenth:.1f} times as long.")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB.")


if __name__ == "__main__":
    main()
