"""Tables of changes: which segments, from when, and perhaps until when and in which group."""

import numpy as np
import pandas as pd

from bayeslgp.arguments import PathLike
from bayeslgp.data.covariates import CovariateRecipe
from bayeslgp.data.network import Network
from bayeslgp.data.readings import Readings
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import listing
from bayeslgp.readers.covariates.opening import as_sheet, open_tables
from bayeslgp.readers.covariates.periods import Clock, read_periods
from bayeslgp.readers.dates import AmbiguousDates
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.sensors import named_segments
from bayeslgp.readers.values import match_ids, to_text
from bayeslgp.words import some_of


def read_changes(source: pd.DataFrame | PathLike, network: Network, like: Readings) -> tuple[pd.DataFrame, list[str]]:
    """`segment, start, stop, group`, with notes. Times are on the readings' clock, and `stop` is NaT for no end.

    Its dates are read as those of a table of events are.
    """
    ledger = Ledger("the changes" if isinstance(source, pd.DataFrame) else str(source))
    recipe = CovariateRecipe()
    with naming(ledger.source):
        [table, *_] = open_tables(source, recipe, ledger).values()
        sheet = as_sheet(table, recipe, like.start.tz, ledger)
        if "segment" not in sheet.found or not {"start", "start_date", "date", "time"} & set(sheet.found):
            raise InputError(f"Its columns are {listing(table.names)}. Name them segment and start.")
        try:
            periods = read_periods(sheet, Clock(zone=like.start.tz, dayfirst=like.recipe.dayfirst), recipe, ledger)
        except AmbiguousDates:
            raise InputError("Its dates could be day first or month first. Write them like 2024-03-12.") from None
        stop = np.full(len(periods.start), np.inf) if periods.end is None else periods.end
        changes = pd.DataFrame(
            {
                "segment": match_ids(pd.Index(to_text(sheet.ids()), dtype=str), network.segments),
                "start": periods.start,
                "stop": stop,
                "group": np.asarray(sheet.text(sheet.named("group"))),
            }
        )
        changes = changes[(changes["segment"] != "") | changes["start"].notna()].drop_duplicates()
        named_segments(network, changes["segment"], "changes")
        if len(unsound := changes["segment"][~(changes["start"] < changes["stop"])]):
            raise InputError(f"{some_of(unsound)} have no readable start, or no end after it. Correct those rows.")
        if len(twice := changes["segment"][changes["segment"].duplicated()]):
            raise InputError(f"{some_of(twice)} change more than once. Keep the first, with the second as its end.")
    times = {name: pd.to_datetime(changes[name].replace(np.inf, np.nan), unit="s") for name in ("start", "stop")}
    return changes.assign(**times), [f"Changes: {note}" for note in ledger.all_notes()]
