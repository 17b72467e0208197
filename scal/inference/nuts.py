"""numpyro's NUTS, with a thread for each chain.

Compiled programs release the interpreter lock, so threads use all cores. Unlike JAX's own parallel map they
need no setting before JAX starts, and unlike processes no `__main__` guard.
"""

from __future__ import annotations

import contextlib
import dataclasses
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal.arrays import Array, cores, pytree, static
from scal.inference.objective import Objective, Program
from scal.inference.whitening import Whitening, potential, refined, whiten

with warnings.catch_warnings():
    warnings.filterwarnings(
        "ignore", "IProgress not found"
    )  # about numpyro's own bar, which scal does not use
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

_CHUNK = 10  # iterations between returns to Python, for progress and interruption
MAX_TREE_DEPTH = 10


@pytree
class _Kernel:
    whitening: Whitening
    target_accept: Array
    tuning: int = static()
    """The number of iterations that tune the step size."""

    def build(self, energy: Callable[[Array], Array], start: ParamInfo, key: Array) -> tuple[Any, Any]:
        """The first state, and the function from each state to the next."""
        init, step = hmc(energy, algo="NUTS")
        state = init(
            start,
            self.tuning,
            step_size=0.1,
            adapt_mass_matrix=False,
            target_accept_prob=self.target_accept,
            max_tree_depth=MAX_TREE_DEPTH,
            rng_key=key,
        )
        return state, step


@jax.jit
def _first_state(kernel: _Kernel, start: ParamInfo, key: Array) -> Any:
    """`start` has its potential and gradient, so this does not compile the model."""
    return kernel.build(jnp.sum, start, key)[0]


def _advance(program: Program, kernel: _Kernel, state: Any) -> tuple[Any, dict[str, Array]]:
    def energy(z: Array) -> Array:
        x, log_jacobian = kernel.whitening(z)
        return program.total(x) - log_jacobian

    _, step = kernel.build(energy, ParamInfo(state.z, state.potential_energy, state.z_grad), state.rng_key)

    def iterate(state: Any, _: None) -> tuple[Any, dict[str, Array]]:
        step_size, state = state.adapt_state.step_size, step(state)
        return state, {
            "x": kernel.whitening(state.z)[0],
            "z": state.z,
            "z_gradient": state.z_grad,
            "lp": -state.potential_energy,
            "energy": state.energy,
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": step_size,
        }

    return jax.lax.scan(iterate, state, length=_CHUNK)


@dataclass(frozen=True)
class Chains:
    x: np.ndarray  # [chain, draw, parameter], on the working scale
    statistics: dict[str, np.ndarray]  # each [chain, draw], under arviz's names
    gradient_evaluations: int  # warm-up included


@dataclass(frozen=True)
class Sampler:
    objective: Objective
    chains: int
    draws: int
    warmup: int
    target_accept: float
    report: Callable[[int], None]
    """Hears how many more iterations are done."""

    def run(self, estimate: np.ndarray, seed: int, more: Callable[[Chains], int] = lambda _: 0) -> Chains:
        """The first half of the warm-up corrects the whitening, and the second tunes the step to it.

        `more` says how many further draws each chain is to make. The draws so far then correct the whitening
        again, and the step is tuned again. The draws do not depend on the number of cores.
        """
        start_key, pilot_key, key = jax.random.split(jax.random.key(seed), 3)
        whitening, half = whiten(self.objective, estimate), self.warmup // 2
        kernel = _Kernel(whitening, np.float64(self.target_accept), half)
        starts = np.asarray(jax.random.normal(start_key, (self.chains, len(estimate))))
        stage = self._stage(kernel, [self._in_bulk(whitening, z) for z in starts], pilot_key, half)
        cost, wanted, kept = int(stage["n_steps"].sum()), self.draws, list[dict[str, np.ndarray]]()
        while wanted:
            z, gradient = (np.concatenate(stage[name][:, half // 5 :]) for name in ("z", "z_gradient"))
            whitening, ends = refined(whitening, z, gradient, positions=stage["z"][:, -1])
            kernel = dataclasses.replace(kernel, whitening=whitening)
            stage = self._stage(
                kernel, list(ends), jax.random.fold_in(key, len(kept)), self.warmup - half + wanted
            )
            kept.append(
                {name: values[:, -wanted:] for name, values in stage.items() if not name.startswith("z")}
            )
            joined = {name: np.concatenate([part[name] for part in kept], axis=1) for name in kept[0]}
            cost += int(stage["n_steps"].sum())
            chains = Chains(joined.pop("x"), joined, cost)
            wanted = more(chains)
        return chains

    def _in_bulk(self, whitening: Whitening, z: np.ndarray) -> np.ndarray:
        """A draw of the normal approximation, moved toward the mode for as long as that is a poor guide."""
        highest = potential(self.objective, whitening, 0 * z)[0] + 2 * len(z) + 10
        nearer = (z / 2**halvings for halvings in range(20))
        return next((z for z in nearer if potential(self.objective, whitening, z)[0] < highest), 0 * z)

    def _stage(
        self, kernel: _Kernel, starts: Sequence[np.ndarray], key: Array, length: int
    ) -> dict[str, np.ndarray]:
        """What `_advance` records, by [chain, iteration, ...]."""
        states = []
        for z, chain_key in zip(starts, jax.random.split(key, self.chains), strict=True):
            energy, gradient = potential(self.objective, kernel.whitening, z)
            states.append(_first_state(kernel, ParamInfo(z, np.float64(energy), gradient), chain_key))
        stop, compiling = threading.Event(), threading.Lock()

        def run_chain(state: Any) -> dict[str, np.ndarray]:
            chunks = []
            for done in range(0, length, _CHUNK):
                with compiling if done == 0 else contextlib.nullcontext():
                    state, chunk = self.objective.run(_advance, kernel, state)
                chunks.append(jax.device_get(chunk))
                self.report(min(_CHUNK, length - done))
                if stop.is_set():
                    break
            return {name: np.concatenate([chunk[name] for chunk in chunks])[:length] for name in chunks[0]}

        with ThreadPoolExecutor(min(self.chains, cores())) as threads:
            try:
                results = list(threads.map(run_chain, states))
            finally:
                stop.set()
        return {name: np.stack([result[name] for result in results]) for name in results[0]}
