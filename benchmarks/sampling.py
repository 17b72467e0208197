"""Effective draws a second beside numpyro's default NUTS, on the same density and the same two cores.

Both start from scal's optimum and make 300 tuning draws, and their times include those and compiling.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from timing import HAKE, IPHC, halibut_arguments, model_folder, options, use_cores

import scal

WARMUP, DRAWS = 300, 600  # for each of numpyro's two chains


def numpyro_draws(compiled, estimate):
    """By [chain, draw, parameter] on the working scales, and the share of divergences."""
    import jax
    import jax.numpy as jnp
    from numpyro.distributions import biject_to, constraints
    from numpyro.infer import MCMC, NUTS

    free, program = compiled.free, compiled.objective.program
    low, high = np.isfinite(free.lower), np.isfinite(free.upper)
    kinds = [
        (np.flatnonzero(own), biject_to(constraint))
        for own, constraint in (
            (low & high, constraints.interval(free.lower[low & high], free.upper[low & high])),
            (low & ~high, constraints.greater_than(free.lower[low & ~high])),
            (~low & high, constraints.less_than(free.upper[~low & high])),
        )
        if own.any()
    ]

    def bounded(z):
        x, log_slope = z, 0.0
        for own, transform in kinds:
            x = x.at[own].set(transform(z[own]))
            log_slope += transform.log_abs_det_jacobian(z[own], x[own]).sum()
        # A prior may be a density of the value where the working scale is its log, or the reverse.
        log_slope += x[free.on_log_scale & ~free.prior_on_log_scale].sum()
        return x, log_slope - jnp.log(x[free.prior_on_log_scale & ~free.on_log_scale]).sum()

    def potential(z):
        x, log_slope = bounded(z)
        return program.total(x) - log_slope

    margin = 1e-3 * compiled.box.size(estimate)
    start = np.clip(estimate, free.lower + margin, free.upper - margin)
    for own, transform in kinds:
        start[own] = transform.inv(start[own])

    def chain(seed):
        run = MCMC(NUTS(potential_fn=potential), num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
        run.run(jax.random.key(seed), init_params=jnp.array(start))
        return jax.device_get((jax.vmap(bounded)(run.get_samples())[0], run.get_extra_fields()["diverging"]))

    with ThreadPoolExecutor(2) as threads:
        x, diverging = zip(*threads.map(chain, (0, 1)), strict=True)
    return np.array(x), np.mean(diverging)


def show(sampler, seconds, ess, rhat, diverging, median):
    print(
        f"  {sampler:8}{seconds:6.0f} s, least ESS {ess:6.1f}, {ess / seconds:6.3f} a second; "
        f"R-hat {rhat:.3f}, {diverging:.2%} diverge; biomass {median:.5g}",
        flush=True,
    )
    return ess / seconds


def compared(name, model):
    from scal.engine.compiled import Compiled
    from scal.results.arviz_bridge import chain_diagnostics

    print(name, flush=True)
    fit = scal.fit(model)
    posterior = scal.sample(fit, warmup=WARMUP, progress=False)
    own, (median, sd) = (
        posterior.sampler,
        posterior.quantities.loc["final_spawning_biomass", ["estimate", "sd"]],
    )
    ours = show(
        "scal",
        own["seconds"],
        own["min_ess_bulk"],
        own["max_rhat"],
        own["divergences"] / own["draws"],
        median,
    )

    compiled, began = Compiled(model, for_sampling=True), time.perf_counter()
    x, diverging = numpyro_draws(compiled, compiled.point_of(fit))
    seconds, checks = time.perf_counter() - began, chain_diagnostics(compiled.free.natural(x))
    final = np.median([compiled.at(one)[1].quantities["final_spawning_biomass"] for one in np.concatenate(x)])
    ess = checks["ess_bulk"].min()
    theirs = show("numpyro", seconds, ess, checks["rhat"].max(), diverging, final)
    print(
        f"  Ratio {ours / theirs:.1f}. The medians differ by {abs(final - median) / sd:.2f} SDs.", flush=True
    )
    if abs(final - median) > 5 * sd * np.sqrt(1 / ess + 1 / own["min_ess_bulk"]):
        sys.exit("That is more than chance allows.")


if __name__ == "__main__":
    given = options()
    use_cores(2)
    with tempfile.TemporaryDirectory() as os.environ["SCAL_CACHE_DIR"]:
        compared("Atlantic halibut", scal.load(halibut_arguments(given)[0], data=given.halibut))
        for reference in (IPHC, HAKE):
            compared(reference, scal.load(model_folder(given, reference)))
