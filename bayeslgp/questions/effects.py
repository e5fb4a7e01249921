"""How much each covariate, and each feature of a road, changes its speed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.arguments import require_count, require_share
from bayeslgp.data.covariates import wall_seconds
from bayeslgp.errors import InputError
from bayeslgp.fitting.result import Fit, live_of
from bayeslgp.gp.declaring.columns import GROUPS
from bayeslgp.gp.solvers.factors import square_root
from bayeslgp.inference.posterior import draws_to_average
from bayeslgp.models.live.fitted import FittedLive
from bayeslgp.models.mixture import Mixture
from bayeslgp.parallel import one_thread

# A category with more values than this, such as a road's name, stays a random effect.
MOST_LEVELS = 8
LEAST_SENSORS_PER_LEVEL = 3


def effects(fit: Fit, *, level: float = 0.9) -> pd.DataFrame:
    """The change in speed per unit of each term, the others held fixed: `term, mean, sd, lower, upper, kind, days`.

    A `covariate` is compared within each road's own daily profile, and averaged over roads. A `feature`, such as
    lanes, compares roads with each other, so it tells how they differ and not what a new lane would do. A category's
    term is `name[category]`, against the code 0 or else its commonest value. A smooth effect has a slope for each
    `name[from to]`. One that leaves some roads untouched is measured against those. `days` counts the days on which
    a covariate left its usual value.

    Args:
        fit: A fit of `live` or of a `LiveModel`.
        level: The probability of the central intervals.

    Examples:
        >>> wet = lgp.fit(network, readings, sensors=0.5, covariates=weather)
        >>> of_rain = lgp.effects(wet).query("term == 'rain'")
    """
    require_share("level", level)
    fitted = live_of(fit, "report effects")
    tables = []
    if len(learned := fitted.effects()):
        mixture = Mixture.normal(learned["mean"].to_numpy(), learned["sd"].to_numpy() ** 2)
        tables.append(_table(list(learned["term"]), mixture, level).assign(kind="covariate", days=_days(fitted)))
    with one_thread():
        if len((features := _features(fitted)).columns):
            tables.append(_table(list(features), _feature_effects(fitted, features), level).assign(kind="feature"))
    if not tables:
        raise InputError("The fit has no covariate, and no feature varies among its sensors. Fit with covariates.")
    table = pd.concat(tables, ignore_index=True)
    table["days"] = table.get("days", pd.Series(index=table.index)).astype("Int64")
    table.attrs = {"level": level, "unit": fitted.problem.history.unit}
    first, last = fitted.problem.history.times[[0, -1]].strftime("%Y-%m-%d")
    table.attrs["notes"] = [f"These are of the fit's window, from {first} to {last}."]
    return table


def effect_draws(fit: Fit, *, draws: int = 1000, seed: int = 0) -> xr.DataArray:
    """Joint draws of the covariates' `effects`, by `draw` and `term`, from a normal with their posterior's moments.

    Args:
        fit: A fit of `live` or of a `LiveModel`, with covariates.
        draws: How many joint draws.
        seed: The seed of the random numbers.

    Examples:
        >>> wet = lgp.fit(network, readings, sensors=0.5, covariates=weather)
        >>> chance_of_slowing = float((lgp.effect_draws(wet).sel(term="rain") < 0).mean())
    """
    require_count("draws", draws, 1, 1_000_000)
    fitted = live_of(fit, "report effects")
    if (found := fitted.state.effects) is None:
        raise InputError("The fit has no covariate. Fit with covariates.")
    normal = np.random.default_rng(seed).standard_normal((draws, len(found.regressors)))
    values = found.coefficients[0] + normal @ square_root(found.covariance).T
    coords = {"draw": np.arange(draws), "term": [each.term for each in found.regressors]}
    return xr.DataArray(values, coords, name="effect", attrs={"units": fitted.problem.history.unit or ""})


def _days(fitted: FittedLive) -> list[int]:
    """For each regressor, those on which a sensor had a reading while it was off its median."""
    history = fitted.problem.history
    assert history.covariates
    assert fitted.state.effects
    seconds = wall_seconds(history.times)
    counts = []
    for each in fitted.state.effects.regressors:
        values = replace(each, hour=None).values(history.covariates, fitted.problem.sensed, seconds)
        usual = 0.0 if (values == 0).any() else np.median(values)
        acts = ((values != usual) & ~np.isnan(fitted.window.speed)).any(axis=0) & (each.share(seconds) > 0)
        counts.append(history.times[acts].normalize().nunique())
    return counts


def _table(terms: list[str], mixture: Mixture, level: float) -> pd.DataFrame:
    bounds = {"lower": mixture.quantile((1 - level) / 2), "upper": mixture.quantile((1 + level) / 2)}
    return pd.DataFrame({"term": terms, "mean": mixture.mean(), "sd": mixture.sd()} | bounds)


def _features(fitted: FittedLive) -> pd.DataFrame:
    """A column per term, for the sensors that the level learned from. `attrs` names the features behind them."""
    network = fitted.problem.network
    cell = fitted.cells["level"].cell
    table = network.table.iloc[cell.segments[cell.row, 0].astype(int)]
    columns = dict[str, pd.Series]()
    used = []
    for feature in network.features:
        count = len(columns)
        if feature in fitted.problem.design.inputs.numbers:
            for name in GROUPS.get(feature, (feature,)):
                columns |= {name: table[name].fillna(table[name].median())} if table[name].nunique() > 1 else {}
        elif (
            sizes := table[feature].value_counts().sort_index().sort_values(ascending=False, kind="stable")
        ).size <= MOST_LEVELS:
            for value in sizes.index[1:][sizes.to_numpy()[1:] >= LEAST_SENSORS_PER_LEVEL]:
                columns[f"{feature}[{value or 'unknown'}]"] = table[feature] == value
        used += [feature] * (len(columns) > count)
    features = pd.DataFrame(columns, dtype=float)
    features.attrs["features"] = used
    return features


def _feature_effects(fitted: FittedLive, features: pd.DataFrame) -> Mixture:
    """The level's Gaussian process, with a linear term under a wide prior in place of each feature's own kernel."""
    trained = fitted.cells["level"]
    graphs = trained.graphs
    cell = trained.cell
    X = (features - features.mean()).to_numpy()
    y = cell.y - cell.mean
    prior = np.diag((X.std(axis=0) / (2 * cell.scale)) ** 2)
    mixtures = []
    for theta in trained.thetas(draws_to_average([trained])):
        K = np.diag(graphs.factors(cell)(theta).noise * cell.weight + 1e-6)
        for term, matrix in zip(graphs.terms, graphs.term_matrices(cell)(theta)[::2]):
            if term.name not in features.attrs["features"]:
                K = K + np.broadcast_to(matrix, K.shape)[np.ix_(cell.row, cell.row)]
        solved = np.linalg.solve(K, X)
        covariance = np.linalg.inv(X.T @ solved + prior)
        mean = covariance @ solved.T @ y
        # Whatever the features' kernels held that is not linear now counts as error.
        misfit = (left := y - X @ mean) @ np.linalg.solve(K, left) / max(len(y) - X.shape[1] - 1, 1)
        mixtures.append(Mixture.normal(mean, max(misfit, 1.0) * covariance.diagonal()))
    return Mixture.average(mixtures)
