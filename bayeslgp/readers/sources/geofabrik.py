"""Geofabrik's road layers, which recode OpenStreetMap's tags."""

from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.sources.osm import without_paths

# Along the line, against it, and both ways.
ONE_WAY = {"F": "yes", "T": "-1", "B": "no", "": "no"}


def apply_codes(sheet: Sheet, ledger: Ledger) -> Sheet:
    if not (kind := sheet.named("fclass")) or not sheet.named("osm_id", "code"):
        return sheet
    codes = sheet.text(name := sheet.named("oneway")).str.upper()
    if name and codes.isin(ONE_WAY).all():
        sheet = sheet.with_role("oneway", name, codes.map(ONE_WAY))
    return without_paths(sheet, kind, ledger)
