"""A result joins a GeoPackage's layers, and replaces only an earlier result."""

import shutil
import sqlite3
from contextlib import closing, nullcontext

import geopandas as gpd
import pytest
from geopandas.testing import assert_geodataframe_equal
from samples import fitted

import bayeslgp as lgp
from bayeslgp.cli.main import main


def write(path, steps=1):
    fit = fitted("window-mean")
    lgp.write_forecast(fit.predict(steps=steps), path, fit)


@pytest.fixture
def package(files, tmp_path):
    return shutil.copyfile(files[0], tmp_path / "city.gpkg")


def test_a_command_can_write_into_the_file_that_it_reads_and_do_so_again(package, files):
    roads = gpd.read_file(package)
    for _ in range(2):
        assert main(["health", str(package), files[1], "--out", str(package)]) == 0
    assert list(gpd.list_layers(package)["name"]) == ["roads", "health"]
    assert_geodataframe_equal(gpd.read_file(package, layer="roads"), roads)
    assert len(gpd.read_file(package, layer="health")) == 48


def test_a_result_replaces_one_that_an_earlier_release_wrote(tmp_path):
    write(tmp_path / "new.gpkg", steps=3)
    gpd.read_file(tmp_path / "new.gpkg").to_file(tmp_path / "old.gpkg", layer="forecast")
    write(tmp_path / "old.gpkg", steps=2)
    assert len(gpd.read_file(tmp_path / "old.gpkg")) == 2 * 48


def test_a_users_layer_of_the_same_name_is_not_replaced(package):
    gpd.read_file(package).to_file(package, layer="Forecast")
    before = package.read_bytes()
    with pytest.raises(lgp.InputError, match="a layer 'Forecast' that is no earlier result"):
        write(package)
    assert package.read_bytes() == before


def test_a_file_that_is_no_geopackage_is_not_replaced(package):
    package.write_text("notes")
    with pytest.raises(lgp.InputError, match="no layers that can be read"):
        write(package)
    assert package.read_text() == "notes"


def test_edits_that_another_program_has_not_yet_merged_are_not_lost(package):
    with closing(sqlite3.connect(package)) as editor:
        editor.executescript("PRAGMA journal_mode=WAL; CREATE TABLE notes (text TEXT);")
        with pytest.raises(lgp.InputError, match="open in another program"):
            write(package)
    write(package)
    with closing(sqlite3.connect(package)) as reader:
        assert reader.execute("SELECT count(*) FROM notes").fetchone() == (0,)


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_a_program_that_has_the_file_open_can_go_on_editing_it(package, journal):
    with closing(sqlite3.connect(package, isolation_level=None)) as editor:
        editor.execute(f"PRAGMA journal_mode={journal}").fetchall()
        editor.execute("SELECT * FROM roads").fetchall()
        with pytest.raises(lgp.InputError, match="open in another") if journal == "WAL" else nullcontext():
            write(package)
        editor.executescript("CREATE TABLE remarks (remark TEXT); INSERT INTO remarks VALUES ('later');")
    with closing(sqlite3.connect(package)) as reader:
        assert reader.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        assert reader.execute("SELECT count(*) FROM roads, remarks").fetchone() == (48,)
    assert ("forecast" in list(gpd.list_layers(package)["name"])) == (journal == "DELETE")
