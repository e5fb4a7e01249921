"""From command-line options to a network, readings, a saved fit and settings.

The readers are imported only where there is a file for them, as they would slow a forecast from a saved fit alone.
"""

from argparse import Namespace
from dataclasses import fields
from typing import TYPE_CHECKING

from bayeslgp.cli.text import number_or_text, pairs, say, split
from bayeslgp.data.covariates import CovariateRecipe, CovariateTable
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.forecasting.settings import Settings

if TYPE_CHECKING:
    from bayeslgp.workflow.result import Fit


def read_files(options: Namespace) -> tuple[Network, Readings | None]:
    from bayeslgp.cli.files import Files

    network, readings = Files(options).read_both()
    say(options, [*network.notes, *(readings.notes if readings else ())])
    return network, readings


def resume(options: Namespace) -> tuple["Fit", Readings | None]:
    from bayeslgp.workflow.result import fitted_of, load

    fitted = load(options.fit, options.model)
    if not options.readings and not options.column:
        return fitted, None

    from bayeslgp.cli.files import Files

    readings = Files(options).read_readings(fitted.network, like=fitted_of(fitted).problem.history)
    say(options, readings.notes if readings else ())
    return fitted, readings


def covariates_of(options: Namespace) -> CovariateTable | None:
    """The files with their options. They are read once the readings' clock is known."""
    lists: dict = {
        name: tuple(split(getattr(options, f"covariates_{name}"))) for name in ("use", "categories", "ending")
    }
    names = "recorded_in", "dayfirst", "yearfirst", "time_format", "decimal"
    recipe = CovariateRecipe(
        columns=dict(pairs(options.covariates_column, "--covariates-column")),
        **lists,
        **{name: getattr(options, f"covariates_{name}") for name in names},
    )
    if not options.covariates:
        if recipe.stated:
            raise InputError("Options for covariates are given, but no file of them. Give --covariates FILE.")
        return None
    source = options.covariates[0] if len(options.covariates) == 1 else options.covariates
    return CovariateTable(source, recipe)


def fit_arguments(options: Namespace) -> dict:
    names = [*(field.name for field in fields(Settings)), "workers", "scheduler"]
    given = {name: getattr(options, name, None) for name in names}
    given |= {"holidays": split(options.holidays), "times": split(options.times), "progress": not options.quiet}
    given |= {
        "covariates": covariates_of(options),
        "priors": dict(pairs(options.prior, "--prior")),
        "sensors": options.sensors and number_or_text(options.sensors),
    }
    return {name: value for name, value in given.items() if value is not None}
