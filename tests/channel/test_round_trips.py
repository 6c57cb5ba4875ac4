import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import fhtorch as fh
from fhtorch.files.tables import Table
from tests.files import SAVERS, save_mat, save_workbook
from tests.support import db

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STYLES = [(",", ".", "utf-8"), (";", ",", "cp1252"), ("\t", ".", "utf-16"), (" ", ".", "utf-8-sig")]
FORMS = [*SAVERS, "plain mat", "xlsx", *range(len(STYLES))]


def save(folder, form, header, values, labels=None):
    if form in SAVERS:
        return SAVERS[form](folder, values)
    if form == "plain mat":
        save_mat(folder / "plain.mat", {"s": {"c": [values], "t": "text"}}, compress=False)
        return folder / "plain.mat"
    rows = [
        [*label, *row]
        for label, row in zip(labels or [()] * len(values), values.tolist(), strict=True)
    ]
    if form == "xlsx":
        save_workbook(folder / "table.xlsx", data=[header, *rows])
        return folder / "table.xlsx"
    delimiter, decimal, encoding = STYLES[form]
    lines = (
        delimiter.join(str(cell).replace(".", decimal) for cell in row) for row in [header, *rows]
    )
    (folder / "table.csv").write_text("\n".join(lines), encoding)
    return folder / "table.csv"


@settings(max_examples=150)
@given(
    form=st.sampled_from(FORMS),
    shape=st.tuples(st.integers(2, 9), st.integers(2, 6)),
    unit=st.sampled_from(["db", "loss_db", "linear"]),
    long=st.booleans(),
    seed=st.integers(0, 999),
)
def test_random_gains_come_back(tmp_path_factory, form, shape, unit, long, seed):
    gains_db = np.random.default_rng(seed).uniform(-10, 50, shape).round(2)
    stored = {"db": gains_db, "loss_db": 100 - gains_db, "linear": 10 ** (gains_db / 10)}[unit]
    folder, options = tmp_path_factory.mktemp("gains"), {"noise_db": -100 * (unit == "loss_db")}
    if long and (form == "xlsx" or isinstance(form, int)):
        links = [(f"u{k}", m) for k, m in np.ndindex(shape)]
        path = save(folder, form, ["user", "ap", "value"], stored.reshape(-1, 1), links)
        options["layout"] = "long"
    else:
        path = save(folder, form, [f"ap{m}" for m in range(shape[1])], stored)
    source = fh.load_channel(path, ["user", "ap"], unit, num_users=shape[0], **options)
    torch.testing.assert_close(db(source(1).gains[0].T), torch.tensor(gains_db).float())


@settings(max_examples=60)
@given(
    form=st.sampled_from(FORMS),
    count=st.integers(2, 9),
    flip=st.booleans(),
    seed=st.integers(0, 999),
)
def test_random_sites_come_back(tmp_path_factory, form, count, flip, seed):
    metres = np.random.default_rng(seed).uniform(0, 900, (count, 3)).round(1)
    order = [1, 0, 2] if flip else [0, 1, 2]
    header = [["east_m", "north_m", "height_m"][i] for i in order]
    path = save(tmp_path_factory.mktemp("sites"), form, header, metres[:, order])
    named = form == "xlsx" or isinstance(form, int)
    found = fh.Sites(path, "m", columns=None if named else order[:2])(
        1, count, torch.zeros(()), None
    )
    expected = torch.tensor(metres[:, :2] - metres[0, :2]).float()
    torch.testing.assert_close(found[0] - found[0, 0], expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=40)
@given(data=st.data())
def test_a_cut_or_corrupted_copy_loads_or_gives_one_message(tmp_path_factory, form, data):
    values = np.random.default_rng(0).uniform(0, 40, (6, 4)).round(1)
    path = save(tmp_path_factory.mktemp("damaged"), form, list("abcd"), values)
    content = bytearray(path.read_bytes())
    places = st.integers(0, len(content) - 1)
    for place, byte in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=3)):
        content[place] = byte
    path.write_bytes(content[: data.draw(st.one_of(st.none(), places))])
    try:
        outcome = fh.load_channel(path, ["user", "ap"], "db").summary()
    except ValueError as error:
        outcome = str(error)
    assert path.name in outcome
    assert "\n" not in outcome


@pytest.mark.parametrize("style", range(len(STYLES)))
@pytest.mark.parametrize("blemish", [None, "gap", "NA", "comment", "header", "blank"])
def test_a_long_file_reads_as_a_short_one_does(tmp_path, style, blemish):
    values = np.random.default_rng(0).uniform(0, 40, (6000, 4)).round(2)
    path = save(tmp_path, style, ["id", *"abcd"], values, [(f"u{k}",) for k in range(6000)])
    (delimiter, _, encoding), expected_lines = STYLES[style], np.arange(2, 6002)
    lines = path.read_text(encoding).split("\n")
    if blemish in ("gap", "NA"):
        cell = "" if blemish == "gap" and delimiter != " " else "NA"
        lines[3000], values[2999, 3] = (
            lines[3000].rpartition(delimiter)[0] + delimiter + cell,
            np.nan,
        )
    elif blemish:
        lines.insert(3000, {"comment": "# pause", "header": lines[0], "blank": ""}[blemish])
        expected_lines[2999:] += 1
    path.write_text("\n".join(lines), encoding)
    table = Table(path)
    assert len(table.rows) < 300
    np.testing.assert_array_equal(table.numbers(table.data_columns(None)), values)
    np.testing.assert_array_equal(table.lines, expected_lines)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("u,1,2,3", "line 3001: 4 cells"),
        ("u,1,x,3,4", "line 3001, column 'b'"),
        ("7,1,2,3,4", "line 2, column 'id'"),
    ],
)
def test_a_fault_deep_in_a_long_file_is_named(tmp_path, row, message):
    lines = ["id,a,b,c,d", *["user,1.25,2.25,3.25,4.25"] * 6000]
    lines[3000] = row
    (tmp_path / "long.csv").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=message):
        fh.load_channel(tmp_path / "long.csv", ["user", "ap"], "db")
