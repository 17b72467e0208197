"""numpyro's NUTS. Each chain runs as a series of short tasks, so that it can go to a cluster, and resume."""

from __future__ import annotations

import itertools
import math
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from scal import programs
from scal.arrays import Array, Scalar, pytree, static
from scal.inference.batches import Batch, Outcome
from scal.inference.objective import Objective, Program
from scal.inference.whitening import Whitening, potential, refined, whiten

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "IProgress not found")  # about numpyro's own bar, which is not used
    from numpyro.infer.hmc import HMCState, hmc
    from numpyro.infer.util import ParamInfo

_CHUNK = 10  # iterations in one compiled call
_SEGMENT = 50  # iterations in one task
MAX_TREE_DEPTH = 10
TARGET_ACCEPTS = (0.8, 0.95, 0.99)
_PROBE = 150  # draws after which divergences are first counted
_DIVERGENT_SHARE = 0.004
Record = dict[str, np.ndarray]


@pytree
class _Kernel:
    whitening: Whitening
    target_accept: Scalar
    tuning: int = static()
    """The number of iterations that tune the step size."""

    def build(
        self, energy: Callable[[Array], Array], start: ParamInfo, key: Array
    ) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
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


def _first_state(kernel: _Kernel, start: ParamInfo, key: Array) -> HMCState:
    """`start` has its potential and gradient, so this does not compile the model."""
    return kernel.build(jnp.sum, start, key)[0]


def _advance(program: Program, kernel: _Kernel, state: HMCState) -> tuple[HMCState, dict[str, Array]]:
    def energy(z: Array) -> Array:
        x, log_jacobian = kernel.whitening(z)
        return program.total(x) - log_jacobian

    _, step = kernel.build(energy, ParamInfo(state.z, state.potential_energy, state.z_grad), state.rng_key)

    def iterate(state: HMCState, _: None) -> tuple[HMCState, dict[str, Array]]:
        step_size = state.adapt_state.step_size
        state = step(state)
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
    """Called with the number of further iterations that are planned, and the number just done."""
    batch: Batch = field(default_factory=Batch)
    whitening: Whitening | None = None
    """The first one. Without it, one is found about the estimate."""

    def run(self, estimate: np.ndarray, seed: int, more: Callable[[Chains], int] = lambda _: 0) -> Chains:
        """The first half of the warm-up corrects the whitening, and the second tunes the step to it.

        `more` says how many further draws each chain is to make. The draws so far then correct the whitening
        again, and the step is tuned again. The draws do not depend on the number of cores.
        """
        start_key, pilot_key, key = jax.random.split(jax.random.key(seed), 3)
        whitening = self.whitening or whiten(self.objective, estimate)
        half = self.warmup // 2
        targets = list(self.target_accepts)
        density = self.objective
        may_soften = True

        normal = np.asarray(jax.random.normal(start_key, (self.chains, len(estimate))))
        starts = [self._start_in_bulk(whitening, z) for z in normal]
        stage = self._new_stage(density, _Kernel(whitening, np.float64(targets[0]), half), starts, pilot_key)
        record = self._iterate(stage, half)

        earlier_evaluations = 0
        wanted = self.draws
        kept: list[Record] = []
        discarded: list[Discarded] = []
        for number in itertools.count():
            earlier_evaluations += stage.gradient_evaluations
            burn_in = half // 5 if number == 0 else 0
            z = np.concatenate(record["z"][:, burn_in:])
            gradient = np.concatenate(record["z_gradient"][:, burn_in:])
            new_whitening, positions = refined(whitening, z, gradient, positions=record["z"][:, -1])
            kernel = _Kernel(new_whitening, np.float64(targets[0]), half)
            stage = self._new_stage(density, kernel, list(positions), jax.random.fold_in(key, number))
            self._iterate(stage, self.warmup - half)
            is_softened = density is not self.objective
            try:
                record = self._draw(stage, wanted, is_softened, may_stop=len(targets) > 1)
            except _TooFewAccepted:
                density = self.objective
                continue
            whitening = new_whitening
            if len(targets) > 1 and _is_divergent(record):  # these draws become warm-up
                if may_soften and self._meets_steep_penalty(record["x"]):
                    density = self.objective.softened()
                    may_soften = False
                diverging = record["diverging"]
                discarded.append(Discarded(targets.pop(0), int(diverging.sum()), diverging.size))
                continue
            kept.append({name: values for name, values in record.items() if not name.startswith("z")})
            statistics = _joined(kept)
            x = statistics.pop("x")
            evaluations = earlier_evaluations + stage.gradient_evaluations
            result = Chains(x, statistics, evaluations, targets[0], is_softened, tuple(discarded))
            if not (wanted := more(result)):
                break
        return result

    def _start_in_bulk(self, whitening: Whitening, z: np.ndarray) -> np.ndarray:
        """A draw of the normal approximation, moved toward the mode until its density is plausible."""
        highest = potential(self.objective, whitening, 0 * z)[0] + 2 * len(z) + 10
        nearer = (z / 2**halvings for halvings in range(20))
        return next((z for z in nearer if potential(self.objective, whitening, z)[0] < highest), 0 * z)

    def _meets_steep_penalty(self, x: np.ndarray) -> bool:
        """Whether relaxing the penalties changes the density at the draws, or a little further out.

        A very steep penalty has no draws inside it.
        """
        softened = self.objective.softened()
        free = self.objective.free
        draws = np.concatenate(x)
        further = np.clip(draws + 0.2 * (draws - draws.mean(axis=0)), free.lower, free.upper)
        return any(self.objective(point)[0] - softened(point)[0] > 0.01 for point in (*draws, *further))

    def _new_stage(
        self, density: Objective, kernel: _Kernel, starts: Sequence[np.ndarray], key: Array
    ) -> _Stage:
        states = []
        for z, chain_key in zip(starts, jax.random.split(key, self.chains), strict=True):
            energy, gradient = potential(density, kernel.whitening, z)
            start = ParamInfo(z, np.float64(energy), gradient)
            state = programs.call(_first_state, kernel, start, jax.random.key_data(chain_key))
            states.append(jax.device_get(state))
        return _Stage(density, kernel, [(state, False) for state in states])

    def _draw(self, stage: _Stage, count: int, is_softened: bool, may_stop: bool) -> Record:
        """`count` draws, or only the first few if they already diverge too often."""
        target = self.objective if is_softened else None
        first = self._iterate(stage, min(count, _PROBE), target)
        if count <= _PROBE or (may_stop and _is_divergent(first)):
            return first
        return _joined([first, self._iterate(stage, count - _PROBE, target)])

    def _iterate(self, stage: _Stage, count: int, target: Objective | None = None) -> Record:
        """What `_advance` records, by [chain, iteration, ...]. With a `target`, only of accepted draws."""
        job = self.batch.job(_segment, (stage.density, stage.kernel, target))
        self.report(self.chains * count, 0)

        def run_chain(chain: int, stop: threading.Event) -> tuple[Record, int]:
            segments: list[Record] = []
            done = 0
            evaluations = 0
            while done < count and not stop.is_set():
                state, has_diverged = stage.ends[chain]
                segment = job((state, has_diverged, min(count - done, _SEGMENT)))
                before, structure = jax.tree.flatten(state)
                leaves = [segment.pop(f"state {number}") for number in range(len(before))]
                stage.ends[chain] = (jax.tree.unflatten(structure, leaves), bool(segment.pop("has_diverged")))
                evaluations += int(segment.pop("gradient_evaluations"))
                if len(segments) * _SEGMENT > 4 * count + 10 * _SEGMENT:
                    raise _TooFewAccepted
                self.report(0, min(len(segment["x"]), count - done))
                segments.append(segment)
                done += len(segment["x"])
            return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *segments or [{}]), evaluations

        records, evaluations = zip(*self.batch.each(run_chain, range(self.chains)), strict=True)
        stage.gradient_evaluations += sum(evaluations)
        return jax.tree.map(lambda *by_chain: np.stack(by_chain), *records)


class _TooFewAccepted(Exception):
    """Most draws of the softened density are rejected, as it lies mostly where the target does not."""


@dataclass
class _Stage:
    """Chains that share a density and a whitening."""

    density: Objective
    kernel: _Kernel
    ends: list[tuple[HMCState, bool]]
    """Each chain's state, and whether it has diverged since its last draw was kept."""
    gradient_evaluations: int = 0


def _segment(
    shared: tuple[Objective, _Kernel, Objective | None], item: tuple[HMCState, bool, int]
) -> Outcome:
    """Some iterations of one chain.

    With a `target`, a draw is kept with probability target / density. That is rejection sampling, so the kept
    draws are exact. A kept draw is marked divergent if any transition since the last kept draw diverged.
    """
    density, kernel, target = shared
    state, has_diverged, count = item
    chunks = []
    for _ in range(math.ceil(count / _CHUNK)):
        state, chunk = jax.device_get(density.run(_advance, kernel, state))
        chunks.append(chunk)
    record = jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)
    evaluations = record["n_steps"].sum()
    if target is not None:
        excess = np.array([target(x)[0] - density(x)[0] for x in record["x"]])
        is_kept = np.random.default_rng(state.rng_key).exponential(size=len(excess)) > excess
        evaluations += 2 * len(excess)
        record["lp"] = record["lp"] - excess
        for position, keeps in enumerate(is_kept):
            record["diverging"][position] |= has_diverged
            has_diverged = record["diverging"][position] and not keeps
        record = {name: values[is_kept] for name, values in record.items()}
    leaves = {f"state {number}": leaf for number, leaf in enumerate(jax.tree.leaves(state))}
    return record | leaves | {"has_diverged": has_diverged, "gradient_evaluations": evaluations}


def _joined(records: Sequence[Record]) -> Record:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *records)


def _is_divergent(record: Record) -> bool:
    count = record["diverging"].sum()
    return bool(count > 1 and count >= _DIVERGENT_SHARE * record["diverging"].size)
