import numpy as np
import pytest
import torch

import fhtorch as fh
from tests.support import DATA_DIR, db, needs_data, rng

CLEAN = "north,süd,east\n12.5,-3.25,40\n7,21.5,-8.75\n30.25,2,16\n-1.5,9,25.5\n"
GAINS_DB = [[12.5, -3.25, 40], [7, 21.5, -8.75], [30.25, 2, 16], [-1.5, 9, 25.5]]
HEADER, *ROWS = CLEAN.splitlines()


def with_column(name, cells):
    return "\n".join(f"{a},{b}" for a, b in zip([name, *cells], [HEADER, *ROWS], strict=True))


AS_SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "excel hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Survey of 3 May, dB\n\n" + CLEAN,
    "padded title": "Survey,,\n" + CLEAN,
    "no header": "\n".join(ROWS),
    "labels": with_column("place", "abcd"),
    "index": with_column("", range(4)),
    "named index": with_column("user", [7, 9, 12, 40]),
    "numbered columns": "Survey\n0,1,2\n" + "\n".join(ROWS),
    "total row": with_column("place", "abcd") + "\nTotal,48.25,29.25,72.75",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "stray spaces": CLEAN.replace(",", " ,  "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "   "),
    "true minus": CLEAN.replace("-", "−"),
}


def load(tmp_path, content, name="gains.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return fh.load_channel(tmp_path / name, **{"axes": ["user", "ap"], "unit": "db"} | options)


def gains_db(source):
    return db(source(1).gains[0].T)


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_table_as_people_save_it_reads_as_the_clean_one(tmp_path, form):
    source = load(tmp_path, AS_SAVED[form], "GAINS.CSV", num_users=4)
    torch.testing.assert_close(gains_db(source), torch.tensor(GAINS_DB))


@pytest.mark.parametrize("columns", [["east", "süd"], [2, 1], ["e*", "s*"]])
def test_columns_are_chosen_by_name_position_or_pattern(tmp_path, columns):
    source = load(tmp_path, CLEAN, columns=columns, noise_db=-10, num_users=4)
    torch.testing.assert_close(gains_db(source), torch.tensor(GAINS_DB)[:, [2, 1]] + 10)


@pytest.mark.parametrize(
    ("cell", "missing"),
    [("", None), ("NaN", None), ("-inf", None), ("-101", -101), ("100", 100), ("x", "x")],
)
def test_what_was_not_heard_has_no_gain(tmp_path, cell, missing):
    source = load(tmp_path, CLEAN.replace("21.5", cell), missing=missing, num_users=4)
    assert (source(1).gains[0].T == 0).nonzero().tolist() == [[1, 1]]
    assert "8.3% not heard" in source.summary()


def test_a_deaf_ap_and_an_unheard_user_are_reported_and_cause_no_nan(tmp_path):
    source = load(tmp_path, "a,b,c\n10,,5\nnan,nan,nan\n3,,20\n", num_users=2)
    assert "APs that hear no one, kept and sending noise: 1" in source.summary()
    assert "users that no AP hears, left out: 1" in source.summary()
    assert db(fh.Uplink(fh.UniformQuantizer(4)).sinr(source(8))).isfinite().all()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"axes": None}, "axes are not stated; set channel.axes"),
        (CLEAN, {"axes": ["user", "ap", "drop"]}, "does not fit"),
        (CLEAN, {"unit": None}, "channel.unit=db or linear"),
        (CLEAN, {"unit": "linear"}, "line 2, column 'süd': -3.25 is negative.*channel.unit=db"),
        (CLEAN.replace("7,21.5", "7"), {}, "line 3: 2 cells where other rows have 3"),
        (CLEAN.replace("21.5", "high"), {}, "line 3, column 'süd': 'high'.*channel.missing"),
        ("id,x,y\na,#DIV/0!,5\nb,1.5,2\nc,3,4\n", {}, "line 2, column 'x'"),
        ("x,y,z\n5,1,(2.5)\n7,3,(4.5)\n", {}, "line 2, column 'z'"),
        (CLEAN[:-8], {}, "line 5.*truncated"),
        (CLEAN, {"num_users": 5}, "too few.*lower channel.num_users"),
        (CLEAN, {"columns": ["west"]}, "no column 'west'"),
        (CLEAN.replace("40", "inf"), {}, "line 2, column 'east'"),
        ("a\tb\n1,234\t5,678\n2,345\t6,789\n", {}, "decimals or thousands.*channel.decimal"),
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of numbers"),
    ],
)
def test_nothing_is_guessed_and_each_message_names_file_place_and_fix(
    tmp_path, content, options, message
):
    with pytest.raises(ValueError, match=rf"gains\.csv.*{message}"):
        load(tmp_path, content, **options)


@pytest.mark.parametrize(
    ("content", "unit", "message"),
    [
        ("-90,-80\n-70,-95\n", "db", "check channel.noise_db"),
        ("20,35\n48,12\n", "linear", "should channel.unit be db"),
        ("".join(f"-{i}.5,-101,-11{i}.5\n" for i in range(20)), "db", "channel.missing=-101"),
    ],
)
def test_implausible_gains_get_a_warning(tmp_path, content, unit, message):
    with pytest.warns(UserWarning, match=message):
        load(tmp_path, content, unit=unit)


@pytest.mark.parametrize(
    ("content", "way_out"),
    [("0.2,0.01\n0.5,0.3\n", "channel.unit be linear"), ("95,110\n120,101\n", "channel.unit")],
)
def test_values_that_are_plainly_no_gains_in_db_are_refused(tmp_path, content, way_out):
    with pytest.raises(ValueError, match=way_out):
        load(tmp_path, content, unit="db")
    assert load(tmp_path, content, unit="db", as_stated=True) is not None


@needs_data
def test_the_raw_survey_reads_with_options_alone():
    source = fh.load_channel(
        DATA_DIR / "powder_raw_excerpt.csv",
        ["user", "ap"],
        "db",
        columns=["*-b210", "*-comp"],
        missing=-101,
        noise_db=-93,
    )
    assert source.num_aps == 29


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gbk"],
)
@pytest.mark.parametrize("rows", [2, 300])
def test_a_table_gives_its_numbers_in_any_encoding(tmp_path, encoding, rows):
    values = np.random.default_rng(0).uniform(0, 40, (rows, 3)).round(2)
    lines = ["Süd;Tür;Büro", *(";".join(map(str, row)) for row in values)]
    (tmp_path / "gains.csv").write_text("\r\n".join(lines), encoding)
    np.save(tmp_path / "gains.npy", values)
    found, clean = (
        fh.load_channel(tmp_path / f"gains.{kind}", ["user", "ap"], "db")(1, rng())
        for kind in ("csv", "npy")
    )
    assert found.gains.equal(clean.gains)
