"""NUTS in rounds: a warm-up, and then as many draws as each cell needs. A task is one stretch of one chain.

After each round, a cell's coordinates are fitted to the draws of all its chains, which then go on where they stopped.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import batched

import numpy as np

from bayeslgp.parallel import Executor
from bayeslgp.posterior.chain import STATISTICS, Chain, Stretch, run_chain
from bayeslgp.posterior.coordinates import at_the_mode, fitted_to
from bayeslgp.posterior.diagnostics import needs_more_draws
from bayeslgp.posterior.estimate import Draws
from bayeslgp.posterior.trained import Trained
from bayeslgp.settings import Settings

# Unless the user names the draws, this many of each chain are kept. A cell that has not converged is run on for half as
# long again, and thinned, until it passes the longest.
KEPT_DRAWS = 300
LONGEST_CHAIN = 4000
# With less tuning than this there is no warm-up round, as it would give too few draws to fit coordinates to.
LEAST_WARM_UP = 60
SECONDS_PER_DRAW = 0.02
_SUMMED = ("diverging", "n_steps")


@dataclass(kw_only=True)
class Run:
    """A cell's chains so far: for each round, a stretch of each."""

    label: str
    trained: Trained
    settings: Settings
    rounds: list[Sequence[Chain]] = field(default_factory=list)

    def next_stretches(self, tune: int, draws: int) -> list[Stretch]:
        coordinates, number = at_the_mode(self.trained.mode), len(self.rounds)
        if chains := [chain for each in self.rounds for chain in each]:
            theta, gradient = (np.concatenate(each) for each in zip(*((c.theta, c.gradient) for c in chains)))
            coordinates = fitted_to(theta, gradient, coordinates)
        seeds = np.random.SeedSequence([self.settings.seed, zlib.crc32(self.label.encode()), number])
        return [
            Stretch(
                coordinates=coordinates,
                start=self.rounds[-1][chain].theta[-1] if number else None,
                tune=tune,
                draws=draws,
                target_accept=self.settings.target_accept,
                seed=int(seed),
            )
            for chain, seed in enumerate(seeds.generate_state(self.settings.chains))
        ]

    def draws(self, length: int, kept: int) -> Draws:
        """`kept` of the last `length`, evenly spaced. Each counts the divergences and steps of those dropped."""
        chains, ends = list(zip(*self.rounds)), (np.arange(kept) + 1) * length // kept - 1
        statistics = {}
        for name in STATISTICS:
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
    sampled, kept, tune = dict(cells), settings.draws or KEPT_DRAWS, settings.tune
    executor = executor.sized_for(len(cells) * settings.chains * (tune + kept) * SECONDS_PER_DRAW)
    runs = [Run(label=label, trained=trained, settings=settings) for label, trained in cells.items()]

    def advance(draws: int, title: str) -> list[Run]:
        tasks = [(run.trained, stretch) for run in runs for stretch in run.next_stretches(tune, draws)]
        going = []
        for run, chains in zip(runs, batched(executor.map(_try_chain, tasks, title, seconds=0), settings.chains)):
            if errors := [chain for chain in chains if isinstance(chain, str)]:
                failure = f"the sampler failed ({errors[0]}), so the MAP is used"
                sampled[run.label] = replace(run.trained, failure=failure)
            else:
                run.rounds.append([chain for chain in chains if isinstance(chain, Chain)])
                going.append(run)
        return going

    if tune >= LEAST_WARM_UP:
        tune //= 4
        runs = advance(settings.tune - 2 * tune, "warm-up")
    length = 0
    while runs:
        runs = advance(more := length // 2 or kept, "chains")
        length += more
        sampled |= {run.label: replace(run.trained, draws=run.draws(length, kept)) for run in runs}
        may_go_on = settings.draws is None and length < LONGEST_CHAIN
        runs = [run for run in runs if may_go_on and needs_more_draws(sampled[run.label])]
    return sampled


def _try_chain(trained: Trained, stretch: Stretch) -> Chain | str:
    try:
        return run_chain(trained, stretch)
    except (RuntimeError, FloatingPointError, np.linalg.LinAlgError) as error:
        return str(error).splitlines()[0]
