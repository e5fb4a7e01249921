"""NUTS in rounds: a warm-up, and then as many draws as each cell needs. A task is one stretch of one chain.

After each round, a cell's coordinates and step size are fitted to all its chains, which go on where they stopped.
PyMC and nutpie tune each chain alone, and so need more gradients on these posteriors.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import batched

import numpy as np

from bayeslgp.inference.coordinates import AmplitudeScale, Coordinates, at_the_mode, fitted_to
from bayeslgp.inference.diagnostics import needs_more_draws
from bayeslgp.inference.laplace import approximate_cells
from bayeslgp.inference.nuts import Chain, Stretch, run_chain
from bayeslgp.inference.optimize import covariance_root
from bayeslgp.inference.pooling import Pool, Target
from bayeslgp.inference.posterior import Draws, Trained
from bayeslgp.inference.settings import Settings
from bayeslgp.parallel import Executor

# Unless the user names the draws, `posterior` holds this many of each chain, or of all if chains are few. A cell that
# has not converged runs on for a quarter as long again, until its chains are so many times that length.
KEPT_DRAWS = 300
KEPT_IN_ALL = 1200
MOST_THINNING = 20
# On a standard normal, a trajectory circles the centre in a time of 2π, and after a quarter of that a draw is
# independent of the last. NUTS alone goes on for half, which costs twice as much and leaves the draw as far from the
# centre as the one before. The folded R-hat and the tail ESS are then no better off.
INTEGRATION_TIME = 1.35
FIRST_STEP_SIZE = 0.4
# A chain's first draws say more of where it began than of the posterior.
TRANSIENT = 6
SECONDS_PER_DRAW = 0.02


@dataclass(frozen=True, kw_only=True)
class WarmUpRound:
    share_of_tune: float
    integration_time: float


# Trajectories are longer while the posterior's width is unknown.
WARM_UP = (
    WarmUpRound(share_of_tune=0.15, integration_time=2.0),
    WarmUpRound(share_of_tune=0.25, integration_time=1.5),
    WarmUpRound(share_of_tune=0.6, integration_time=INTEGRATION_TIME),
)


@dataclass(kw_only=True)
class Run[T: Target]:
    """A cell's chains so far: for each round, a stretch of each."""

    label: str
    target: T
    settings: Settings
    rounds: list[Sequence[Chain]] = field(default_factory=list)

    def next_stretches(self, draws: int, integration_time: float, target_accept: float) -> list[Stretch]:
        """One for each chain, all with the same coordinates and step size."""
        number = len(self.rounds)
        coordinates = self._coordinates()
        step_size = self._step_size(target_accept)
        seeds = np.random.SeedSequence([self.settings.seed, zlib.crc32(self.label.encode()), number])
        return [
            Stretch(
                coordinates=coordinates,
                start=self.rounds[-1][chain].theta[-1] if number else None,
                draws=draws,
                step_size=step_size,
                integration_time=integration_time,
                target_accept=target_accept if number < len(WARM_UP) else None,
                seed=int(seed),
            )
            for chain, seed in enumerate(seeds.generate_state(self.settings.chains))
        ]

    def draws(self, length: int, kept: int) -> Draws:
        """The last `length` of each chain, of which so many are `kept` beside other cells'."""
        statistics = {
            name: np.hstack([[chain.statistics[name] for chain in each] for each in self.rounds])[:, -length:]
            for name in self.rounds[0][0].statistics
        }
        stretches = [chain for each in self.rounds for chain in each]
        return Draws(
            method="nuts",
            theta=self._joined("theta")[:, -length:],
            kept=kept,
            statistics=statistics,
            seconds=sum(each.seconds for each in stretches),
            gradients=sum(each.gradients for each in stretches),
        )

    def _joined(self, name: str) -> np.ndarray:
        """(chains, draws, hyperparameters) over all rounds."""
        return np.hstack([[getattr(chain, name) for chain in each] for each in self.rounds])

    @cached_property
    def _first_coordinates(self) -> Coordinates:
        target = self.target
        mode = target.mode.theta
        root = covariance_root(target.log_posterior(), mode, target.prior_sd())
        return at_the_mode(mode, root, AmplitudeScale.of(mode, root, target.amplitudes()))

    def _coordinates(self) -> Coordinates:
        first = self._first_coordinates
        if not self.rounds:
            return first
        theta = np.concatenate(self._joined("theta")[:, TRANSIENT:])
        gradient = np.concatenate(self._joined("gradient")[:, TRANSIENT:])
        if len(theta) < 2 * len(first.centre) + 8:
            return first
        return fitted_to(theta, gradient, first)

    def _step_size(self, target_accept: float) -> float:
        """The chains' geometric mean late in the last round, corrected by how that round fared as a whole."""
        if not self.rounds:
            return FIRST_STEP_SIZE
        sizes = np.array([chain.statistics["step_size"] for chain in self.rounds[-1]])
        accepted = np.array([chain.statistics["acceptance_rate"] for chain in self.rounds[-1]])
        late = slice(sizes.shape[1] // 3, None)
        rejected = max(1 - accepted[:, late].mean(), 1e-6)
        # The share rejected grows about as the step size squared. That is rough, so the correction is bounded.
        correction = np.sqrt((1 - target_accept) / rejected).clip(0.7, 1.25)
        return float(np.exp(np.log(sizes[:, late]).mean()) * correction)


def with_draws(cells: Mapping[str, Trained], settings: Settings, executor: Executor) -> dict[str, Trained]:
    """With draws by the method of the `settings`. Cells that share citywide variables are drawn together."""
    cells = {label: each for label, each in cells.items() if np.isfinite(each.mode.log_posterior)}
    draw = sample_cells if settings.method == "nuts" else approximate_cells
    if any(each.graphs.is_pooled for each in cells.values()):
        return draw({"pool": Pool.of(cells)}, settings, executor)["pool"].apart()
    return draw(cells, settings, executor)


def sample_cells[T: Target](cells: Mapping[str, T], settings: Settings, executor: Executor) -> dict[str, T]:
    """Add draws to cells that have a mode. A cell whose sampler fails keeps its mode and says why."""
    sampled = dict(cells)
    kept = settings.draws or max(KEPT_DRAWS, KEPT_IN_ALL // settings.chains)
    executor = executor.sized_for(len(cells) * settings.chains * (settings.tune + kept) * SECONDS_PER_DRAW)
    # The slowest cells go first, so that no worker is left alone with one at the end of a round.
    slowest_first = sorted(cells, key=lambda label: -cells[label].seconds)
    runs = [Run(label=label, target=cells[label], settings=settings) for label in slowest_first]

    def advance(draws: int, integration_time: float, title: str, accept: float) -> list[Run[T]]:
        tasks = [(run.target, each) for run in runs for each in run.next_stretches(draws, integration_time, accept)]
        results = executor.map(_try_chain, tasks, title, seconds=0)
        going = []
        for run, chains in zip(runs, batched(results, settings.chains)):
            if errors := [chain for chain in chains if isinstance(chain, str)]:
                failure = f"the sampler failed ({errors[0]}), so the MAP is used"
                sampled[run.label] = replace(run.target, failure=failure)
            else:
                run.rounds.append([chain for chain in chains if isinstance(chain, Chain)])
                going.append(run)
        return going

    for each in WARM_UP:
        draws = round(each.share_of_tune * settings.tune)
        runs = advance(draws, each.integration_time, "warm-up", settings.target_accept)
    length = 0
    while runs:
        # The first draws come in two rounds, so that the second has coordinates from far more than the warm-up's.
        for more in [length // 4] if length else [kept // 3, kept - kept // 3]:
            runs = advance(more, INTEGRATION_TIME, "chains", _target_accept(settings, length / kept))
            length += more
        sampled |= {run.label: replace(run.target, draws=run.draws(length, kept)) for run in runs}
        may_go_on = settings.draws is None and length < MOST_THINNING * kept
        runs = [run for run in runs if may_go_on and needs_more_draws(sampled[run.label])]
    return sampled


def _target_accept(settings: Settings, overrun: float) -> float:
    """For chains that are already `overrun` times as long as those that are kept.

    A cell that converges slowly has a funnel or a sharp corner, such as a range whose amplitude may vanish. The
    longer it runs, the likelier it is to meet that, so its steps shorten.
    """
    return 1 - (1 - settings.target_accept) / max(overrun, 1.0) ** 0.5


def _try_chain(target: Target, stretch: Stretch) -> Chain | str:
    try:
        return run_chain(target, stretch)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        return str(error).splitlines()[0]
