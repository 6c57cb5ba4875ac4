"""What differs is never taken for the same: parts, their code, and rows in a plot."""

import sys

import pandas as pd
import pytest
import torch

import fhtorch as fh
from fhtorch.lab.fingerprint import is_users
from tests.commands import BRIEF, TINY
from tests.support import read_csv

ONE = (*TINY, "design=[analytic]", "reports=[]")
WIDTH = 1.0


def stretched(factor):
    class Own(fh.UniformQuantizer):
        def __init__(self, bits):
            super().__init__(bits, step=factor * WIDTH * fh.optimal_step(2**bits))

    return Own


def steps(table):
    return table.set_index("design")["step_ratio"].dropna().to_dict()


def points(table, x, tmp_path):
    fh.plot(table, x, "sinr_db", tmp_path / "plot.png")
    return [row for row in read_csv(tmp_path / "plot.csv") if row["design"] == "analytic"]


def test_two_classes_of_one_name_each_get_their_own_figures(tmp_path):
    table = fh.run([*ONE, {"design.a": stretched(2), "design.b": stretched(3)}], tmp_path)
    assert steps(table) == pytest.approx({"analytic": 1, "a": 2, "b": 3})


def test_a_row_is_measured_again_after_an_edit_and_nothing_is_lost(tmp_path, monkeypatch):
    assert steps(fh.run([*ONE, {"design.a": stretched(2)}], tmp_path))["a"] == pytest.approx(2)
    fh.run([*ONE, {"design.a": stretched(2)}], tmp_path)
    assert not (tmp_path / "superseded").exists()
    monkeypatch.setitem(globals(), "WIDTH", 1.5)
    assert steps(fh.run([*ONE, {"design.a": stretched(2)}], tmp_path))["a"] == pytest.approx(3)
    kept = sorted(path.name for path in (tmp_path / "superseded" / "0").rglob("*.json"))
    assert kept == ["a-4bit.json"]


def test_a_mapping_keeps_a_numeric_name_and_backslashes(tmp_path):
    path = tmp_path / "new\\table.csv"
    path.write_text("1,2,0\n" + "".join(f"{n},{n + 0.5},{n - 9}\n" for n in range(3, 9)))
    file = {"path": path, "axes": ["ap", "user"], "unit": "db", "header": True, "num_users": 1}
    given = {"channel": "file"} | {f"channel.{key}": value for key, value in file.items()}

    def sinr(column):
        chosen = given | {"channel.columns": [column], "design": ["analytic"], "reports": []}
        return fh.run([*BRIEF, "bits=4", chosen], tmp_path / repr(column))["sinr_db"][0]

    assert sinr("1") == sinr(0) != sinr(1)


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    sizes = [(8, 0), (16, 0), (32, 1)]
    given = [[*ONE, f"channel.num_aps={aps}", f"seed={seed}"] for aps, seed in sizes]
    return [fh.run(each, tmp_path_factory.mktemp("apart")) for each in given]


@pytest.mark.parametrize("x", ["budget_bits", "channel.num_aps", "aps"])
def test_every_row_of_joined_tables_is_drawn(apart, tmp_path, x):
    table = pd.concat(each.assign(aps=8 * 2**i) for i, each in enumerate(apart))
    expected = table.query("design == 'analytic'")["sinr_db"].tolist()
    assert [row["sinr_db"] for row in points(table, x, tmp_path)] == pytest.approx(expected)


def test_rows_that_nothing_places_are_refused_with_the_column_that_differs(apart):
    table = pd.concat(
        each.assign(run=None, site=name) for each, name in zip(apart, "abc", strict=True)
    )
    with pytest.raises(ValueError, match="differ in the column site"):
        fh.plot(table, "budget_bits", "sinr_db")


def test_a_sweep_over_ranges_is_drawn_whole(tmp_path):
    sweep = {"sweep": {"impairments.ageing": [[0.8, 0.9], [0.9, 1], [0.99, 1]]}}
    table = fh.run([*ONE, sweep], tmp_path / "run")
    assert len(points(table, "budget_bits", tmp_path)) == 3
    assert len(points(table, "impairments.ageing", tmp_path)) == 3


def test_torch_is_no_code_of_the_users_wherever_it_is_installed(monkeypatch):
    monkeypatch.setattr(
        sys.modules[torch.optim.Adam.__module__], "__file__", "/modules/torch/optim/adam.py"
    )
    assert not is_users(torch.optim.Adam)
