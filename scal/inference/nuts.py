"""numpyro's NUTS, with a thread for each chain.

Compiled programs release the interpreter lock, so threads use all cores. Unlike JAX's own parallel map they
need no setting before JAX starts, and unlike processes no `__main__` guard.
"""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from scal.arrays import Array, pytree, static
from scal.inference.objective import Objective, Program
from scal.inference.whitening import Whitening, potential

_CHUNK = 10  # iterations between returns to Python, for progress and interruption
MAX_TREE_DEPTH = 10


@pytree
class Kernel:
    whitening: Whitening
    target_accept: Array
    warmup: int = static()

    def build(self, energy: Callable[[Array], Array], start: ParamInfo, key: Array) -> tuple[Any, Any]:
        """The first state, and the function from each state to the next."""
        init, step = hmc(energy, algo="NUTS")
        state = init(
            start,
            self.warmup,
            step_size=0.3,
            adapt_mass_matrix=False,
            target_accept_prob=self.target_accept,
            max_tree_depth=MAX_TREE_DEPTH,
            rng_key=key,
        )
        return state, step


@jax.jit
def _first_state(kernel: Kernel, start: ParamInfo, key: Array) -> Any:
    """`start` has its potential and gradient, so this does not compile the model."""
    return kernel.build(jnp.sum, start, key)[0]


def _advance(program: Program, kernel: Kernel, state: Any) -> tuple[Any, dict[str, Array]]:
    def energy(z: Array) -> Array:
        x, log_jacobian = kernel.whitening(z)
        return program.total(x) - log_jacobian

    _, step = kernel.build(energy, ParamInfo(state.z, state.potential_energy, state.z_grad), state.rng_key)

    def iterate(state: Any, _: None) -> tuple[Any, dict[str, Array]]:
        step_size, state = state.adapt_state.step_size, step(state)
        return state, {
            "x": kernel.whitening(state.z)[0],
            "lp": -state.potential_energy,
            "energy": state.energy,
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": step_size,
        }

    return jax.lax.scan(iterate, state, length=_CHUNK)


def _start(objective: Objective, kernel: Kernel, key: Array) -> Any:
    """A state drawn from the normal approximation, and moved toward the mode while that is a poor guide."""
    position_key, chain_key = jax.random.split(key)
    draw = np.asarray(jax.random.normal(position_key, kernel.whitening.centre.shape))
    highest = potential(objective, kernel.whitening, 0 * draw)[0] + 2 * len(draw) + 10
    for halvings in range(20):
        z = draw / 2**halvings
        energy, gradient = potential(objective, kernel.whitening, z)
        if energy < highest:
            break
    return _first_state(kernel, ParamInfo(z, np.float64(energy), gradient), chain_key)


@dataclass(frozen=True)
class Chains:
    x: np.ndarray  # [chain, draw, parameter], on the working scale
    statistics: dict[str, np.ndarray]  # each [chain, draw], under arviz's names
    gradient_evaluations: int  # warm-up included


def run_chains(
    objective: Objective, kernel: Kernel, chains: int, draws: int, seed: int, report: Callable[[int], None]
) -> Chains:
    """`report` hears how many more iterations are done. The draws do not depend on the number of cores."""
    total = kernel.warmup + draws
    starts = [_start(objective, kernel, key) for key in jax.random.split(jax.random.key(seed), chains)]
    stop, compiling = threading.Event(), threading.Lock()

    def run(state: Any) -> dict[str, np.ndarray]:
        chunks = []
        for done in range(0, total, _CHUNK):
            if stop.is_set():
                break
            with compiling if done == 0 else contextlib.nullcontext():
                state, chunk = objective.run(_advance, kernel, state)
            chunks.append(jax.device_get(chunk))
            report(min(_CHUNK, total - done))
        return {name: np.concatenate([chunk[name] for chunk in chunks])[:total] for name in chunks[0]}

    with ThreadPoolExecutor(min(chains, _cores())) as threads:
        try:
            results = list(threads.map(run, starts))
        finally:
            stop.set()
    kept = {name: np.stack([result[name][kernel.warmup :] for result in results]) for name in results[0]}
    return Chains(kept.pop("x"), kept, int(sum(result["n_steps"].sum() for result in results)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
