"""From the periods' direct estimates to draws for every segment, through the declared process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.compute.executor import Executor
from bayeslgp.data.network import Network, midpoints
from bayeslgp.errors import InputError
from bayeslgp.estimating.errors import Noisy
from bayeslgp.estimating.field import Field
from bayeslgp.estimating.joint import joint_draws
from bayeslgp.estimating.layout import two_way
from bayeslgp.forecasting.settings import Settings
from bayeslgp.gp.compiling.compiled import compiled
from bayeslgp.gp.declaring.declaration import Declaration
from bayeslgp.gp.declaring.design import build_design
from bayeslgp.gp.declaring.priors import require_hyperparameters
from bayeslgp.gp.declaring.process import Process
from bayeslgp.localize.tiles import tiles
from bayeslgp.posterior.laplace import approximate_cells
from bayeslgp.posterior.sampling import sample_cells
from bayeslgp.posterior.trained import Trained, train


@dataclass(frozen=True, kw_only=True)
class Pooled:
    """`draws` (draws, periods, segments) on the scale of the model, and the process of the segments' `level`."""

    draws: np.ndarray
    level: Trained


def pool(
    network: Network,
    periods: Sequence[Noisy],
    declare: Declaration,
    settings: Settings,
    draws: int,
    executor: Executor,
) -> Pooled:
    """The level is fitted by the method of the `settings`, and each period's departures from it by MAP."""
    # No kernel here acts on time, so the interval is never used.
    design = build_design(network, interval=60.0)
    places = midpoints(network)
    process = _bound(Process(declare=declare, inputs=design.inputs, priors=settings.priors))
    layout = two_way(periods)
    # Most periods have the same sensors, and so can share the road field's blocks.
    sensed = layout.levels.rows
    design.roads.expect([tile.block(sensed) for tile in tiles(places, sensed)])

    level = train(process, layout.levels.cell(design, places))
    if settings.method != "map" and np.isfinite(level.mode.log_posterior):
        draw_cells = sample_cells if settings.method == "nuts" else approximate_cells
        [level] = draw_cells({"level": level}, settings, executor).values()

    with executor.bar("periods", 3 * len(periods)) as progress:
        departures = []
        for rest, place in zip(layout.rest, layout.places) if len(periods) > 1 else ():
            is_telling = layout.is_repeated[place]
            cell = (rest.some(is_telling) if is_telling.any() else rest).cell(design, places)
            # The user's priors are of the level, and too wide for departures from it.
            trained = train(replace(process, priors={}), replace(cell, scale=max(cell.scale, layout.scatter**0.5)))
            departures.append(Field(trained, rest, design, places))
            progress.update()
        field = Field(level, layout.levels, design, places)
        rng = np.random.default_rng(settings.seed)
        return Pooled(draws=joint_draws(periods, layout, field, departures, draws, rng, progress.update), level=level)


def _bound(process: Process) -> Process:
    graphs = compiled(process)
    require_hyperparameters(process.priors, list(graphs.shapes))
    noise = graphs.covariance.noise
    if any(term.time is not None for term in graphs.terms) or not isinstance(noise, int | float) or noise != 1:
        raise InputError(
            "The model needs terms with no time kernel, and noise=1.0, since estimates come with their own "
            "errors. Give segments their own variation with inputs.same('segment'), as presets.live.level does."
        )
    return process
