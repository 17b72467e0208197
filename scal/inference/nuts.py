"""numpyro's NUTS. Each chain runs as a string of short tasks, so that it can go to a cluster, and resume."""

from __future__ import annotations

import itertools
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from scal import programs
from scal.arrays import Array, pytree, static
from scal.inference.batches import Batch, Outcome
from scal.inference.objective import Objective, Program
from scal.inference.whitening import Whitening, potential, refined, whiten

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # about numpyro's own bar, which is not used
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

_CHUNK, _SEGMENT = 10, 50  # iterations in one compiled call, and in one task
MAX_TREE_DEPTH = 10
TARGET_ACCEPTS = (0.8, 0.95, 0.99)
_PROBE = 150  # draws after which divergences are first counted
_DIVERGENT_SHARE = 0.004
Record = dict[str, np.ndarray]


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
class Discarded:
    """Draws that became warm-up because too many of their transitions diverged."""

    target_accept: float
    divergences: int
    transitions: int


@dataclass(frozen=True)
class Chains:
    x: np.ndarray  # [chain, draw, parameter], on the working scale
    statistics: dict[str, np.ndarray]  # each [chain, draw], under arviz's names
    gradient_evaluations: int  # warm-up included
    target_accept: float
    is_softened: bool
    discarded: tuple[Discarded, ...]


@dataclass(frozen=True)
class Sampler:
    objective: Objective
    chains: int
    draws: int
    warmup: int
    target_accepts: Sequence[float]
    """Each later one is tried if too many transitions diverge."""
    report: Callable[[int, int], None] = lambda *_: None
    """Hears how many more iterations are planned, and how many more are done."""
    batch: Batch = field(default_factory=Batch)

    def run(self, estimate: np.ndarray, seed: int, more: Callable[[Chains], int] = lambda _: 0) -> Chains:
        """The first half of the warm-up corrects the whitening, and the second tunes the step to it.

        `more` says how many further draws each chain is to make. The draws so far then correct the whitening
        again, and the step is tuned again. The draws do not depend on the number of cores.
        """
        start_key, pilot_key, key = jax.random.split(jax.random.key(seed), 3)
        whitening, half = whiten(self.objective, estimate), self.warmup // 2
        targets, density, may_soften = list(self.target_accepts), self.objective, True
        normal = np.asarray(jax.random.normal(start_key, (self.chains, len(estimate))))
        starts = [self._in_bulk(whitening, z) for z in normal]
        chains = self._started(density, _Kernel(whitening, np.float64(targets[0]), half), starts, pilot_key)
        stage, cost, wanted, kept = self._advanced(chains, half), 0, self.draws, list[Record]()
        discarded: list[Discarded] = []
        for number in itertools.count():
            cost += chains.cost
            z, gradient = (
                np.concatenate(stage[name][:, half // 5 * (number == 0) :]) for name in ("z", "z_gradient")
            )
            better, ends = refined(whitening, z, gradient, positions=stage["z"][:, -1])
            kernel = _Kernel(better, np.float64(targets[0]), half)
            chains = self._started(density, kernel, list(ends), jax.random.fold_in(key, number))
            self._advanced(chains, self.warmup - half)
            is_softened = density is not self.objective
            try:
                stage, whitening = self._drawn(chains, wanted, is_softened, may_stop=len(targets) > 1), better
            except _BeyondTheCliff:
                density = self.objective
                continue
            if len(targets) > 1 and _is_divergent(stage):  # these draws become warm-up
                if may_soften and self._meets_a_cliff(stage["x"]):
                    density, may_soften = self.objective.softened(), False
                diverging = stage["diverging"]
                discarded.append(Discarded(targets.pop(0), int(diverging.sum()), diverging.size))
                continue
            kept.append({name: values for name, values in stage.items() if not name.startswith("z")})
            joined = _joined(kept)
            spent = cost + chains.cost
            result = Chains(joined.pop("x"), joined, spent, targets[0], is_softened, tuple(discarded))
            if not (wanted := more(result)):
                break
        return result

    def _in_bulk(self, whitening: Whitening, z: np.ndarray) -> np.ndarray:
        """A draw of the normal approximation, moved toward the mode for as long as that is a poor guide."""
        highest = potential(self.objective, whitening, 0 * z)[0] + 2 * len(z) + 10
        nearer = (z / 2**halvings for halvings in range(20))
        return next((z for z in nearer if potential(self.objective, whitening, z)[0] < highest), 0 * z)

    def _meets_a_cliff(self, x: np.ndarray) -> bool:
        """A steep one has no draws beyond it, so this also looks a little further out than they lie."""
        soft, free, draws = self.objective.softened(), self.objective.free, np.concatenate(x)
        further = np.clip(draws + 0.2 * (draws - draws.mean(axis=0)), free.lower, free.upper)
        return any(self.objective(own)[0] - soft(own)[0] > 0.01 for own in (*draws, *further))

    def _started(
        self, density: Objective, kernel: _Kernel, starts: Sequence[np.ndarray], key: Array
    ) -> _Stage:
        states = []
        for z, own in zip(starts, jax.random.split(key, self.chains), strict=True):
            energy, gradient = potential(density, kernel.whitening, z)
            start = ParamInfo(z, np.float64(energy), gradient)
            states.append(
                jax.device_get(programs.call(_first_state, kernel, start, jax.random.key_data(own)))
            )
        return _Stage(density, kernel, [(state, False) for state in states])

    def _drawn(self, chains: _Stage, count: int, is_softened: bool, may_stop: bool) -> Record:
        """`count` draws, or only the first few if they already diverge too often."""
        true = self.objective if is_softened else None
        first = self._advanced(chains, min(count, _PROBE), true)
        if count <= _PROBE or (may_stop and _is_divergent(first)):
            return first
        return _joined([first, self._advanced(chains, count - _PROBE, true)])

    def _advanced(self, stage: _Stage, count: int, true: Objective | None = None) -> Record:
        """What `_advance` records, by [chain, iteration, ...], with `true` only for the draws kept."""
        job = self.batch.job(_segment, (stage.density, stage.kernel, true))
        self.report(self.chains * count, 0)

        def run_chain(number: int, stop: threading.Event) -> tuple[Record, int]:
            parts, done, cost = list[Record](), 0, 0
            while done < count and not stop.is_set():
                state, has_diverged = stage.ends[number]
                part = job((state, has_diverged, min(count - done, _SEGMENT)))
                leaves, structure = jax.tree.flatten(state)
                state = jax.tree.unflatten(structure, [part.pop(f"state {n}") for n in range(len(leaves))])
                stage.ends[number], cost = (
                    (state, bool(part.pop("has_diverged"))),
                    cost + int(part.pop("cost")),
                )
                if len(parts) * _SEGMENT > 4 * count + 10 * _SEGMENT:
                    raise _BeyondTheCliff
                self.report(0, min(len(part["x"]), count - done))
                parts.append(part)
                done += len(part["x"])
            return jax.tree.map(lambda *own: np.concatenate(own)[:count], *parts or [{}]), cost

        records, costs = zip(*self.batch.each(run_chain, range(self.chains)), strict=True)
        stage.cost += sum(costs)
        return jax.tree.map(lambda *own: np.stack(own), *records)


class _BeyondTheCliff(Exception):
    """The softened density lies mostly where the true one does not."""


@dataclass
class _Stage:
    """Chains that share a density and a whitening."""

    density: Objective
    kernel: _Kernel
    ends: list[tuple[Any, bool]]
    """Each one's state, and whether it has diverged since its last draw was kept."""
    cost: int = 0


def _segment(shared: tuple[Objective, _Kernel, Objective | None], item: tuple[Any, bool, int]) -> Outcome:
    """Some iterations of one chain. With `true`, a draw is kept by the ratio of that density to its own.

    That is rejection sampling, so the kept draws are exact. Each answers for the transitions before it.
    """
    (density, kernel, true), (state, has_diverged, count), chunks = shared, item, []
    for _ in range(-(-count // _CHUNK)):
        state, chunk = jax.device_get(density.run(_advance, kernel, state))
        chunks.append(chunk)
    record = jax.tree.map(lambda *own: np.concatenate(own), *chunks)
    cost = record["n_steps"].sum()
    if true is not None:
        excess = np.array([true(x)[0] - density(x)[0] for x in record["x"]])
        is_kept = np.random.default_rng(state.rng_key).exponential(size=len(excess)) > excess
        cost, record["lp"] = cost + 2 * len(excess), record["lp"] - excess
        for position, keeps in enumerate(is_kept):
            record["diverging"][position] |= has_diverged
            has_diverged = record["diverging"][position] and not keeps
        record = {name: values[is_kept] for name, values in record.items()}
    leaves = {f"state {number}": leaf for number, leaf in enumerate(jax.tree.leaves(state))}
    return record | leaves | {"has_diverged": has_diverged, "cost": cost}


def _joined(parts: Sequence[Record]) -> Record:
    return jax.tree.map(lambda *own: np.concatenate(own, axis=1), *parts)


def _is_divergent(stage: Record) -> bool:
    count = stage["diverging"].sum()
    return bool(count > 1 and count >= _DIVERGENT_SHARE * stage["diverging"].size)
