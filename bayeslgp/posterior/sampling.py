"""NUTS in rounds: a warm-up, and then as many draws as each cell needs. A task is one stretch of one chain.

After each round, a cell's coordinates and step size are fitted to all its chains, which go on where they stopped.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import batched

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.forecasting.settings import Settings
from bayeslgp.posterior.chain import Chain, Stretch, corrected, run_chain
from bayeslgp.posterior.coordinates import Coordinates, at_the_mode, fitted_to
from bayeslgp.posterior.diagnostics import needs_more_draws
from bayeslgp.posterior.estimate import Draws
from bayeslgp.posterior.trained import Trained

# Unless the user names the draws, this many of each chain are kept. A cell that has not converged is run on for a
# quarter as long again, and thinned, until it passes the longest.
KEPT_DRAWS = 300
LONGEST_CHAIN = 6000
# Each round of the warm-up: its share of `tune`, and its reach. That is longer while the posterior's width is unknown.
WARM_UP = ((0.15, 2.0), (0.25, 1.5), (0.6, 1.35))
# Nearly a quarter of an orbit. NUTS alone goes on for half of one, which costs twice as much, and leaves a draw as far
# from the centre as the one before: R-hat's folded form is then no better off.
REACH = 1.35
FIRST_STEP_SIZE = 0.4
# A chain's first draws say more of where it began than of the posterior.
TRANSIENT = 6
SECONDS_PER_DRAW = 0.02
_SUMMED = ("diverging", "n_steps")


@dataclass(kw_only=True)
class Run:
    """A cell's chains so far: for each round, a stretch of each."""

    label: str
    trained: Trained
    settings: Settings
    rounds: list[Sequence[Chain]] = field(default_factory=list)

    def next_stretches(self, draws: int, reach: float) -> list[Stretch]:
        number, coordinates, step_size = len(self.rounds), self._coordinates(), self._step_size()
        seeds = np.random.SeedSequence([self.settings.seed, zlib.crc32(self.label.encode()), number])
        return [
            Stretch(
                coordinates=coordinates,
                start=self.rounds[-1][chain].theta[-1] if number else None,
                draws=draws,
                step_size=step_size,
                reach=reach,
                target_accept=self.settings.target_accept if number < len(WARM_UP) else None,
                seed=int(seed),
            )
            for chain, seed in enumerate(seeds.generate_state(self.settings.chains))
        ]

    def _coordinates(self) -> Coordinates:
        first = at_the_mode(self.trained.mode)
        if not self.rounds:
            return first
        theta, gradient = (
            np.concatenate([[getattr(part, name) for part in each] for each in self.rounds], axis=1)[:, TRANSIENT:]
            for name in ("theta", "gradient")
        )
        if theta[..., 0].size < 2 * len(first.centre) + 8:
            return first
        return fitted_to(np.concatenate(theta), np.concatenate(gradient), first)

    def _step_size(self) -> float:
        """Pooled over the chains, and corrected by how the last round fared as a whole."""
        if not self.rounds:
            return FIRST_STEP_SIZE
        size, accepted = (
            np.array([chain.statistics[name] for chain in self.rounds[-1]]) for name in ("step_size", "acceptance_rate")
        )
        late = size.shape[1] // 3
        return corrected(
            float(np.exp(np.log(size[:, late:]).mean())), accepted[:, late:].mean(), self.settings.target_accept
        )

    def draws(self, length: int, kept: int) -> Draws:
        """`kept` of the last `length`, evenly spaced. Each counts the divergences and steps of those dropped."""
        chains, ends = list(zip(*self.rounds)), (np.arange(kept) + 1) * length // kept - 1
        statistics = {}
        for name in chains[0][0].statistics:
            values = np.array([np.concatenate([part.statistics[name] for part in each])[-length:] for each in chains])
            summed = name in _SUMMED
            statistics[name] = (
                np.add.reduceat(values, np.append(0, ends[:-1] + 1), axis=1).astype(values.dtype)
                if summed
                else values[:, ends]
            )
        return Draws(
            method="nuts",
            theta=np.array([np.concatenate([part.theta for part in each])[-length:][ends] for each in chains]),
            statistics=statistics,
            seconds=sum(part.seconds for each in chains for part in each),
            gradients=sum(part.gradients for each in chains for part in each),
        )


def sample_cells(cells: Mapping[str, Trained], settings: Settings, executor: Executor) -> dict[str, Trained]:
    """Add draws to cells that have a mode. A cell whose sampler fails keeps its mode and says why."""
    sampled, kept = dict(cells), settings.draws or KEPT_DRAWS
    executor = executor.sized_for(len(cells) * settings.chains * (settings.tune + kept) * SECONDS_PER_DRAW)
    # The slowest cells go first, so that no worker is left alone with one at the end of a round.
    slowest_first = sorted(cells, key=lambda label: -cells[label].seconds)
    runs = [Run(label=label, trained=cells[label], settings=settings) for label in slowest_first]

    def advance(draws: int, reach: float, title: str) -> list[Run]:
        tasks = [(run.trained, stretch) for run in runs for stretch in run.next_stretches(draws, reach)]
        going = []
        for run, chains in zip(runs, batched(executor.map(_try_chain, tasks, title, seconds=0), settings.chains)):
            if errors := [chain for chain in chains if isinstance(chain, str)]:
                failure = f"the sampler failed ({errors[0]}), so the MAP is used"
                sampled[run.label] = replace(run.trained, failure=failure)
            else:
                run.rounds.append([chain for chain in chains if isinstance(chain, Chain)])
                going.append(run)
        return going

    for share, reach in WARM_UP:
        runs = advance(round(share * settings.tune), reach, "warm-up")
    length = 0
    while runs:
        # The first draws come in two rounds, so that the second has coordinates from far more than the warm-up's.
        for more in [length // 4] if length else [kept // 3, kept - kept // 3]:
            runs, length = advance(more, REACH, "chains"), length + more
        sampled |= {run.label: replace(run.trained, draws=run.draws(length, kept)) for run in runs}
        may_go_on = settings.draws is None and length < LONGEST_CHAIN
        runs = [run for run in runs if may_go_on and needs_more_draws(sampled[run.label])]
    return sampled


def _try_chain(trained: Trained, stretch: Stretch) -> Chain | str:
    try:
        return run_chain(trained, stretch)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        return str(error).splitlines()[0]
