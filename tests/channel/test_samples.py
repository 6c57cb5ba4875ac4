"""Files as researchers have them; ``samples/cases.json`` pairs each with a clean twin."""

import json
import re
import shlex
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
import torch

import fhtorch as fh
from tests.commands import BRIEF, call, results
from tests.files import save_mat, save_mat73, save_workbook
from tests.support import rng

SAMPLES = Path(__file__).parent / "samples"
CASES = json.loads((SAMPLES / "cases.json").read_text())
CAUSES = {
    "gains_in_struct.mat": "sim.beta_dB",
    "gains_sparse.mat": "one of: beta",
    "gains_long.csv": "layout=long",
    "path_loss.csv": "unit=loss_db",
    "gains_numbered_aps.csv": "header=true",
    "gains_with_positions.csv": "x, y, floor",
    "long_bad_first_value.csv": "line 2, column 'gain_db': '#DIV/0!'",
    "gains_with_room_label.csv": r"column '4' .* labels .*columns=\[0,1,2,3\]",
    "sites_pandas_header.csv": "header=true",
}
GAINS = np.loadtxt(SAMPLES / "clean_gains.csv", delimiter=",", skiprows=1)
DEGREES = np.loadtxt(SAMPLES / "clean_degrees.csv", delimiter=",", skiprows=1)
DB = {"axes": ["user", "ap"], "unit": "db"}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(reader, path, **options):
    if reader == "Sites":
        sites = fh.Sites(path, **options)
        return sites(1, sites.num_sites, torch.tensor(0.0).double(), None)[0]
    source = fh.load_channel(path, **{"num_users": 6} | options)
    if source.has_fading:
        return source(1, rng(), carriers=2).coefficients
    return source(1, rng()).gains


def assert_names_the_cause(cause, reader, path, **options):
    with pytest.raises((ValueError, UserWarning), match=cause):
        read(reader, path, **options)


def assert_is_the_clean_gains(path, **options):
    expected = read("load_channel", SAMPLES / "clean_gains.csv", **DB)
    torch.testing.assert_close(read("load_channel", path, **DB | options), expected)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['file']}-{case['same_as']}")
def test_each_sample_reads_as_its_twin_or_names_the_cause(case):
    reader, path, options = case["reader"], SAMPLES / case["file"], case["options"]
    if case["same_as"] is None:
        return assert_names_the_cause(CAUSES[case["file"]], reader, path, **options)
    clean = {"unit": options["unit"]} if reader == "Sites" else DB
    if case["same_as"].endswith(".npy"):
        clean = {"axes": ["ap", "user", "sample"], "unit": "linear"}
    expected = read(reader, SAMPLES / case["same_as"], **clean)
    torch.testing.assert_close(read(reader, path, **options), expected)


def written(tmp_path, rows, delimiter=",", encoding="utf-8"):
    path = tmp_path / "table.csv"
    path.write_text("\n".join(delimiter.join(map(str, row)) for row in rows), encoding)
    return path


@pytest.mark.parametrize(
    "header",
    [
        ["Long", "Lat"],
        ["GPS Longitude (deg)", "GPS Latitude (deg)"],
        ["siteLng", "siteLat"],
        ["WGS84_X", "WGS84_Y"],
        ["Längengrad", "Breitengrad"],
        ["# lon", "lat"],
        ["AP.LON[°]", "AP.LAT[°]"],
    ],
)
def test_axes_follow_the_header(tmp_path, header):
    path = written(tmp_path, [header, *DEGREES[:, ::-1]], ";", "cp1252")
    expected = read("Sites", SAMPLES / "clean_degrees.csv", unit="degrees")
    torch.testing.assert_close(read("Sites", path, unit="degrees"), expected)


@pytest.mark.parametrize("header", [["Northing [m]", "Easting [m]", "z"], ["pos_y", "pos_x", "h"]])
def test_north_may_come_first_and_a_height_last(tmp_path, header):
    found = read("Sites", written(tmp_path, [header, [40, 0, 9], [0, 100, 9]]), unit="m")
    assert found.tolist() == [[-50, 20], [50, -20]]


@pytest.mark.parametrize(
    ("rows", "unit", "cause"),
    [
        ([["a", "b"], *DEGREES], "degrees", "nothing tells which column"),
        (DEGREES, "degrees", "name it first and the longitude second"),
        ([["x_km", "y_km"], [0, 1], [9, 5]], "m", "ap_placement.unit=km"),
        ([["x", "y"], ["ft", "ft"], [0, 1], [9, 5]], "m", "is in feet"),
        ([["lat", "lon"], [0, 1], [9, 5]], "m", "ap_placement.unit=degrees"),
        (
            [["id", "lat", "lon"], ["a", "", ""], ["b", 48, 11], ["c", 48.1, 11]],
            "degrees",
            "line 2",
        ),
    ],
)
def test_doubtful_sites_name_the_cause(tmp_path, rows, unit, cause):
    assert_names_the_cause(cause, "Sites", written(tmp_path, rows), unit=unit)


@pytest.mark.parametrize("gaps", range(7))
def test_a_register_loses_no_site_wherever_its_gaps_are(tmp_path, gaps):
    rows = [["Register"], ["name", "town", "owner", "lat", "lon", "kind", "height"]]
    rows += [
        ["M", "Ulm", "city", *at, "roof", "" if i < gaps else 30] for i, at in enumerate(DEGREES)
    ]
    assert fh.Sites(written(tmp_path, rows), "degrees").num_sites == 6


@pytest.mark.parametrize(
    ("header", "order"),
    [
        (["AP_ID", "UserId", "RSS"], (1, 0, 2)),
        (["snr", "base station", "terminal"], (2, 1, 0)),
        (["i", "j", "v"], (0, 1, 2)),
        (None, (0, 1, 2)),
    ],
)
@pytest.mark.parametrize("label", ["{}", "n{}"])
def test_a_long_table_in_any_order(tmp_path, header, order, label):
    links = [(label.format(5 * k), label.format(4 * m), v) for (k, m), v in np.ndenumerate(GAINS)]
    rows = [[links[i][j] for j in order] for i in np.random.default_rng(0).permutation(24)]
    path = written(tmp_path, [header, *rows] if header else rows, "\t", "utf-16")
    assert_is_the_clean_gains(path, layout="long")
    assert_names_the_cause("layout=long", "load_channel", path, **DB)


def test_a_long_table_with_a_link_twice_is_refused(tmp_path):
    path = written(tmp_path, [["ue", "ap", "db"], [1, 1, 3], [1, 2, 4], [1, 1, 5]])
    assert_names_the_cause("lines 2 and 4", "load_channel", path, **DB, layout="long")


@pytest.mark.parametrize("numbers", [[7, 3, 12, 9], [4001, 4002, 4007, 4010]])
@pytest.mark.parametrize("corner", [False, True])
def test_a_header_of_numbers(tmp_path, numbers, corner):
    rows = [numbers, *GAINS]
    path = written(
        tmp_path, [[f"u{i or ''}", *row] for i, row in enumerate(rows)] if corner else rows
    )
    assert_is_the_clean_gains(path, header=True)
    assert_names_the_cause("header=true", "load_channel", path, **DB)


@pytest.mark.parametrize("names", [["Latitude", "LONGITUDE"], ["posX", "posY"], ["t", "Timestamp"]])
def test_positions_beside_the_gains(tmp_path, names):
    rows = [
        ["r1", "r2", "r3", "r4", *names],
        *([*row, 1.5, 2.5 + i] for i, row in enumerate(GAINS)),
    ]
    assert_is_the_clean_gains(written(tmp_path, rows), columns="R?")
    assert_names_the_cause(names[1], "load_channel", written(tmp_path, rows), **DB)


def test_a_path_loss_is_named_even_where_it_ends_in_an_error(tmp_path):
    path = SAMPLES / "path_loss.csv"
    assert_names_the_cause("unit=loss_db", "load_channel", path, **DB, noise_db=-114)


@pytest.mark.parametrize("save", [save_mat, save_mat73])
@pytest.mark.parametrize(
    ("content", "options"),
    [
        ({"out": {"run": {"beta": GAINS}, "title": "x"}}, {"variable": "out.run.beta"}),
        ({"c": [GAINS[:2], GAINS]}, {"variable": "c{2}"}),
        ({"c": list(GAINS[:, None])}, {"variable": "c", "axes": ["user", "drop", "ap"]}),
        ({"s": ({"g": GAINS}, {"g": GAINS})}, {"variable": "s.g", "axes": ["drop", "user", "ap"]}),
        ({"s": ({"g": GAINS + 1}, {"g": GAINS})}, {"variable": "s(2).g"}),
        ({"b": scipy.sparse.csc_array(10 ** (GAINS / 10))}, {"variable": "b", "unit": "linear"}),
    ],
)
def test_matlabs_containers_are_read_and_nothing_is_taken_in_their_place(
    tmp_path, save, content, options
):
    save(path := tmp_path / "data.mat", content | {"decoy": np.ones((6, 4))})
    assert_is_the_clean_gains(path, **options)
    assert_names_the_cause("several arrays", "load_channel", path, **DB)


def test_a_sparse_matrix_is_refused_by_its_full_size(tmp_path):
    huge = scipy.sparse.csc_array(([1.0], ([0], [0])), shape=(10**6, 10**3))
    for save in (save_mat, save_mat73):
        save(tmp_path / "huge.mat", {"beta": huge})
        assert_names_the_cause("beyond the limit", "load_channel", tmp_path / "huge.mat", **DB)


def test_a_link_to_another_file_and_a_group_that_holds_itself_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["gains"], file["g/more"] = GAINS, h5py.ExternalLink("other.h5", "/")
    assert_names_the_cause("links to another file", "load_channel", tmp_path / "a.h5", **DB)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["self"] = file
    assert_names_the_cause("levels", "load_channel", tmp_path / "b.h5", **DB)


def test_a_workbook_asks_for_its_sheet_and_evaluates_no_formula(tmp_path):
    path = tmp_path / "book.xlsx"
    save_workbook(path, notes=[["a", "b"], [1, "=A2+1"]], gains=GAINS.tolist(), empty=[])
    assert_names_the_cause("channel.sheet to one of: notes, gains", "load_channel", path, **DB)
    assert_names_the_cause("line 2 has a formula", "load_channel", path, **DB, sheet="notes")
    for sheet in ("gains", 1):
        assert_is_the_clean_gains(path, sheet=sheet)


def test_a_workbook_is_refused_by_its_expanded_size(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(2**28 + 1))
    assert_names_the_cause("would expand beyond", "load_channel", tmp_path / "big.xlsx", **DB)


NEED_MORE = {"path_loss.csv", "long_bad_first_value.csv", "sites_pandas_header.csv"}
READ_AS_THEY_ARE = ["gains.xlsx", "gains_octave_text.mat", "gains_saved_ascii.mat"]


@pytest.mark.parametrize("name", [*sorted(CAUSES.keys() - NEED_MORE), *READ_AS_THEY_ARE])
def test_inspect_prints_overrides_that_read_the_file(name, tmp_path, capsys):
    assert call("inspect", SAMPLES / name) is None
    printed = capsys.readouterr().out
    line = re.search("fhtorch (channel=file.*)", printed)[1].replace("<AXIS>,<AXIS>", "user,ap")
    line = line.replace("<UNIT>", "linear" if "sparse" in name else "db")
    line = line.replace("<NOISE>", "-95" if "room" in name else "0")
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        results(tmp_path, *shlex.split(line), *BRIEF, "bits=4", "design=[analytic]", "reports=[]")
    read_as = capsys.readouterr().err
    assert "4 APs × 6 users of gains; SNR from -3.6 to 44.0 dB" in read_as
    assert "Warning" not in read_as


def test_an_error_about_a_file_points_to_inspect():
    assert_names_the_cause("fhtorch inspect .*gains.h5", "load_channel", SAMPLES / "gains.h5")


def test_guard_carriers_are_left_out_with_a_note():
    guarded, clean = (
        fh.load_channel(SAMPLES / f"{name}.npy", ["user", "ap", "antenna", "sample"], "linear")
        for name in ("coefficients_with_guards", "clean_carriers")
    )
    ours, theirs = (each(50, torch.Generator().manual_seed(0)) for each in (guarded, clean))
    assert torch.equal(ours.coefficients, theirs.coefficients)
    assert torch.equal(ours.gains, theirs.gains)
    assert "guard carriers or padding, left out: 12" in guarded.summary()


def test_drops_that_are_padded_with_zeros_are_drawn_as_if_they_were_not():
    values = torch.ones(2, 3, 4, 1, 2, dtype=torch.cfloat)
    values[1, 1:] = 0
    drawn = fh.MeasuredChannel(values)(64)
    assert (drawn.coefficients == 1).all()
    torch.testing.assert_close(drawn.gains, torch.ones(64, 4, 2))


@pytest.mark.parametrize("columns", [None, [0, 1]])
def test_sites_as_columns_are_refused_with_the_advice_to_transpose(columns):
    with pytest.raises(ValueError, match="each of 8 sites were a column; transpose"):
        fh.Sites(SAMPLES / "sites_as_columns.mat", "m", columns=columns)


def test_coefficients_without_an_antenna_axis_are_grouped_into_aps():
    given = SAMPLES / "coefficients_flat_antennas.npy", ["user", "ap", "sample", "rail"], "linear"
    grouped, flat = (
        fh.load_channel(*given, antennas_per_ap=count)(3, torch.Generator().manual_seed(0))
        for count in (4, None)
    )
    assert (grouped.num_aps, grouped.antennas_per_ap) == (4, 4)
    assert torch.equal(grouped.coefficients, flat.coefficients)
    with pytest.raises(ValueError, match="does not divide"):
        fh.load_channel(*given, antennas_per_ap=5)
