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

WARMUP = 300
DRAWS = 600  # for each of numpyro's two chains


def numpyro_draws(density):
    """By [chain, draw, element], and the share of divergences."""
    import jax
    from numpyro.infer import MCMC, NUTS

    def chain(seed):
        kernel = NUTS(potential_fn=lambda vector: -density(vector))
        run = MCMC(kernel, num_warmup=WARMUP, num_samples=DRAWS, progress_bar=False)
        run.run(jax.random.key(seed), init_params=density.position)
        return jax.device_get((run.get_samples(), run.get_extra_fields()["diverging"]))

    with ThreadPoolExecutor(2) as threads:
        vectors, diverging = zip(*threads.map(chain, (0, 1)), strict=True)
    return np.array(vectors), np.mean(diverging)


def show(sampler, seconds, ess, rhat, diverging, median):
    print(
        f"  {sampler:8}{seconds:6.0f} s, least ESS {ess:6.1f}, {ess / seconds:6.3f} a second; "
        f"R-hat {rhat:.3f}, {diverging:.2%} diverge; biomass {median:.5g}",
        flush=True,
    )
    return ess / seconds


def compared(name, model):
    from scal.results.arviz_bridge import chain_diagnostics

    print(name, flush=True)
    fit = scal.fit(model)
    posterior = scal.sample(fit, warmup=WARMUP, progress=False)
    sampler = posterior.sampler
    median, sd = posterior.quantities.loc["final_spawning_biomass", ["estimate", "sd"]]
    diverging = sampler["divergences"] / sampler["draws"]
    scal_rate = show(
        "scal", sampler["seconds"], sampler["min_ess_bulk"], sampler["max_rhat"], diverging, median
    )

    density = scal.log_density(fit)
    began = time.perf_counter()
    vectors, diverging = numpyro_draws(density)
    seconds = time.perf_counter() - began
    checks = chain_diagnostics(np.stack(list(density.parameters(vectors).values()), axis=-1))
    final = np.median(density.quantities(vectors)["final_spawning_biomass"])
    ess = checks["ess_bulk"].min()
    numpyro_rate = show("numpyro", seconds, ess, checks["rhat"].max(), diverging, final)
    print(
        f"  Ratio {scal_rate / numpyro_rate:.1f}. The medians differ by {abs(final - median) / sd:.2f} SDs.",
        flush=True,
    )
    if abs(final - median) > 5 * sd * np.sqrt(1 / ess + 1 / sampler["min_ess_bulk"]):
        sys.exit("That is more than chance allows.")


if __name__ == "__main__":
    given = options()
    use_cores(2)
    with tempfile.TemporaryDirectory() as os.environ["SCAL_CACHE_DIR"]:
        compared("Atlantic halibut", scal.load(halibut_arguments(given)[0], data=given.halibut))
        for reference in (IPHC, HAKE):
            compared(reference, scal.load(model_folder(given, reference)))
