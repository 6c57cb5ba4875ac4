"""Files that fooled a reader once, and whether each message's advice can be followed."""

import inspect
import re
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import torch
import yaml

import fhtorch as fh
from tests.channel.test_samples import DB, GAINS, SAMPLES, assert_is_the_clean_gains, read, written

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LINKS = [[f"site{ap}", f"ue{user}", GAINS[user, ap]] for user in range(6) for ap in range(4)]
METRES = np.loadtxt(SAMPLES / "clean_metres.csv", delimiter=",", skiprows=1)
OCTAVE = """# Created by Octave 9.2.0
# name: sim
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: note
# type: string
# elements: 1
# length: 2
ok


# name: h
# type: complex matrix
# ndims: 3
 2 1 2
 (1,2)
 (3,4)
 (5,6)
 (7,8)


# name: beta
# type: matrix
# rows: 6
# columns: 4
""" + "\n".join(" ".join(map(str, row)) for row in GAINS)


def workbook(tmp_path, rows, merged=(), replace=()):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            for pattern, new in replace:
                data = re.sub(pattern, new, data)
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("bad", ["#VALUE!", "#NAME?", "Err:502", "####", "oops", "12 dB"])
@pytest.mark.parametrize("rows", [1, 2])
def test_a_bad_value_in_the_first_rows_never_passes_for_a_header(tmp_path, bad, rows):
    spoiled = [[*link[:2], bad] for link in LINKS[:rows]]
    path = written(tmp_path, [["ap", "ue", "gain"], *spoiled, *LINKS[rows:]])
    with pytest.raises(ValueError, match="line 2, column 'gain'"):
        read("load_channel", path, **DB, layout="long")


def test_a_long_table_without_a_header_may_end_in_empty_columns(tmp_path):
    path = written(tmp_path, [[user, ap, gain, "", ""] for ap, user, gain in LINKS])
    assert_is_the_clean_gains(path, layout="long")


@pytest.mark.parametrize("suffix", [".mat", ".txt"])
def test_octaves_text_has_named_arrays_in_their_own_order(tmp_path, suffix):
    (path := tmp_path / f"saved{suffix}").write_text(OCTAVE)
    assert_is_the_clean_gains(path, variable="beta")
    source = fh.load_channel(path, ["ap", "user", "sample"], "linear", variable="sim.h")
    found = source(1, carriers=2).coefficients[0, :, :, 0]
    assert found.tolist() == [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]


def test_sites_may_be_complex_in_a_row_a_column_or_a_table(tmp_path):
    positions, expected = METRES @ [1, 1j], read("Sites", SAMPLES / "clean_metres.csv", unit="m")
    np.save(tmp_path / "vector.npy", positions)
    scipy.io.savemat(tmp_path / "row.mat", {"APpositions": positions[None]})
    table = written(tmp_path, [[f"{z.real}+{z.imag}i"] for z in positions])
    for path in (tmp_path / "vector.npy", tmp_path / "row.mat", table):
        torch.testing.assert_close(read("Sites", path, unit="m"), expected)


def test_a_formula_that_was_never_calculated_is_no_zero(tmp_path):
    rows = [[*GAINS[0, :3], "=A1+1"], *GAINS[1:].tolist()]
    path = workbook(tmp_path, rows, replace=[(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>")])
    with pytest.raises(ValueError, match="line 1 has a formula without a saved value"):
        read("load_channel", path, **DB)
    calculated = [(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>"), (rb'fullCalcOnLoad="1"', b"")]
    assert 1 in read("load_channel", workbook(tmp_path, rows, replace=calculated), **DB)


def test_a_formula_that_gives_an_empty_string_is_not_heard(tmp_path):
    rows = [*GAINS[:5].tolist(), [*GAINS[5, :3], '=IF(A1>9,A1,"")']]
    path = workbook(tmp_path, rows, replace=[(rb'<c r="D6"', b'<c r="D6" t="str"')])
    assert (read("load_channel", path, **DB) == 0).sum() == 1


def test_a_merged_value_holds_for_all_its_cells_and_a_merged_title_stays_one(tmp_path):
    path = workbook(tmp_path, [["Survey"], *GAINS.tolist()], merged=["A1:D1", "B3:C4"])
    gains = read("load_channel", path, **DB)
    assert torch.isclose(gains, torch.tensor(10 ** (GAINS[1, 1] / 10)).to(gains)).sum() == 4
    with pytest.raises(ValueError, match="A1:D1 is merged across"):
        read("load_channel", workbook(tmp_path, [[2024], *GAINS.tolist()], merged=["A1:D1"]), **DB)


def test_an_hdf5_file_that_is_open_elsewhere_is_not_called_damaged(tmp_path):
    hold = (
        "import h5py,sys; f=h5py.File(sys.argv[1],'w'); f['g']=[[1.]]; f.flush(); print(); input()"
    )
    arguments = [sys.executable, "-u", "-c", hold, tmp_path / "open.h5"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match="open for writing in another program"):
            read("load_channel", tmp_path / "open.h5", **DB)
        writer.communicate(b"\n")


def test_an_hdf5_file_that_needs_a_missing_filter_names_it(tmp_path):
    with h5py.File(tmp_path / "zstd.h5", "w") as file:
        options = {"chunks": (6, 4), "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("g", (6, 4), float, **options).id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(ValueError, match="compressed by filter 32015"):
        read("load_channel", tmp_path / "zstd.h5", **DB)


def saved(tmp_path, values):
    np.save(tmp_path / "array.npy", values)
    return tmp_path / "array.npy"


FAULTY = {
    "too strong": ("load_channel", lambda t: saved(t, np.where(GAINS > 43, 999, GAINS)), DB),
    "negative": ("load_channel", lambda t: saved(t, GAINS), DB | {"unit": "linear"}),
    "other APs": ("load_channel", lambda t: saved(t, GAINS), DB | {"num_aps": 3}),
    "marker": ("load_channel", lambda t: saved(t, np.tile(GAINS.clip(2), (2, 1))), DB),
    "no column": (
        "load_channel",
        lambda t: workbook(t, [list("äbcd"), [1] * 4]),
        DB | {"columns": "z"},
    ),
    "labels": (
        "load_channel",
        lambda t: written(t, [[*r, i % 2] for i, r in enumerate(GAINS)]),
        DB,
    ),
    "text site": ("Sites", lambda t: written(t, [["x", "y"], [1, 5], [7, "far"]]), {"unit": "m"}),
    "pandas": ("Sites", lambda t: SAMPLES / "sites_pandas_header.csv", {"unit": "m"}),
    "complex": ("Sites", lambda t: saved(t, METRES @ [1, 1j]), {"unit": "degrees"}),
    "rows": ("Sites", lambda t: saved(t, METRES.T), {"unit": "m"}),
    "cube": ("Sites", lambda t: saved(t, np.ones((3, 4, 2))), {"unit": "m"}),
}


@pytest.mark.parametrize("name", FAULTY)
def test_each_piece_of_advice_can_be_followed(tmp_path, name):
    reader, make, options = FAULTY[name]
    path = make(tmp_path)
    with pytest.raises((ValueError, UserWarning)) as caught:
        read(reader, path, **options)
    advice = re.findall(
        r"channel\.(?:ap_placement\.)?(\w+)(?:=([^\s']*[\w\]]))?", str(caught.value)
    )
    assert advice or re.search("Correct it|save them", str(caught.value))
    refused = {".npy": ["header"] + ["columns"] * (name != "rows"), ".xlsx": ["encoding"]}
    for key, value in advice:
        assert key in inspect.signature(getattr(fh, reader)).parameters
        if value:
            read(reader, path, **options | {key: yaml.safe_load(value)})
        else:  # then the key must at least apply to this kind of file
            assert key not in refused.get(path.suffix, ())


def test_pandas_header_above_an_index_is_one_with_a_separator_at_the_end_too(tmp_path):
    rows = [["", 0, 1, ""], *([i, int(x), int(y), ""] for i, (x, y) in enumerate(METRES))]
    expected = read("Sites", SAMPLES / "clean_metres.csv", unit="m")
    torch.testing.assert_close(read("Sites", written(tmp_path, rows), unit="m"), expected)
