"""Labels and paths stay what the user wrote, wherever they go."""

import re

import pytest
import yaml

from fhtorch.lab.config.compose import _axis
from fhtorch.lab.display.canvas import figure
from fhtorch.lab.display.latex import write_latex
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.display.words import in_bits
from tests.channel.test_samples import SAMPLES
from tests.commands import BRIEF, TINY, call, start
from tests.support import read_csv


def own_experiment(folder, sweep):
    (folder / "experiment").mkdir()
    text = "# @package _global_\n" + yaml.safe_dump({"sweep": sweep})
    (folder / "experiment" / "own.yaml").write_text(text, encoding="utf-8")
    return ["--config-dir", folder, "experiment=own", f"hydra.run.dir={folder}/run"]


@pytest.mark.parametrize("name", [r"C:\data\north.csv", "my site, north (1).csv", r"it's \\b.csv"])
@pytest.mark.parametrize("is_listed", [True, False])
def test_a_sweep_keeps_the_quotes_and_backslashes_of_a_path(tmp_path, monkeypatch, name, is_listed):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_bytes((SAMPLES / "clean_gains.csv").read_bytes())
    typed = f'channel.path="{name}"' if " " in name else f"channel.path={name}"
    sweep = {"channel.path": [name]} if is_listed else {"site": {"north": f"seed=1 {typed}"}}
    file = ["channel=file", "channel.axes=[user,ap]", "channel.unit=db", "bits=4", "reports=[]"]
    assert call(*own_experiment(tmp_path, sweep), *file, *BRIEF, "design=[analytic]") is None


def test_a_sweep_takes_null_lists_and_an_override_in_the_shells_quotes():
    assert _axis("k", [None, "[a,b]", [1, 2]]) == {
        "k=None": ["k=null"],
        "[a,b]": ["k=[a,b]"],
        "k=[1, 2]": ["k=[1, 2]"],
    }
    assert _axis("k", {"x": "'design=[a, b]' bits=2"}) == {"x": ["design=[a, b]", "bits=2"]}


def test_markdown_keeps_a_row_whole_and_its_characters_literal():
    row = Summary([{"case": "a\\|b\n_c_ &amp; learned_rates"}]).markdown().splitlines()[2:]
    assert row == [r"| a\\\|b<br>\_c\_ \&amp; learned_rates |"]


def test_latex_has_no_character_that_pdflatex_lacks(tmp_path):
    write_latex(tmp_path / "t.tex", [Summary([{"case": "ρ = −1°, ΔλΑ 5 µs"}])])
    expected = r"$\rho$ = $-$1$^\circ$, $\Delta$$\lambda$A 5 $\mu$s \\"
    assert expected in (tmp_path / "t.tex").read_text("ascii")


def test_a_legend_keeps_a_label_that_starts_with_an_underscore(tmp_path):
    with figure(tmp_path / "f.png", "") as (panel,):
        panel.errorbar([0, 1], [0, 1], [1, 1], label="_mine")
        panel.plot([0, 1], [1, 0])
    assert [text.get_text()[1:] for text in panel.figure.legends[0].get_texts()] == ["_mine"]


@pytest.mark.slow
def test_a_console_that_is_not_utf_8_spells_out_what_it_cannot_show(tmp_path):
    overrides = own_experiment(tmp_path, {"seed": {"ρ 北": "seed=1"}})
    process = start(
        *overrides, *TINY, "design=[analytic,bfp]", variables={"PYTHONIOENCODING": "ascii"}
    )
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    assert re.search(r"rho \\u5317 .* \+/- ", printed)
    assert read_csv(tmp_path / "run" / "results.csv")[0]["case"] == "ρ 北"


@pytest.mark.parametrize(
    "key",
    [
        "block_length",
        "seed",
        "channel.deployment_seed",
        "evaluation.num_drops",
        "evaluation.num_symbols",
        "ofdm.carriers",
        "trainer.batch_size",
        "trainer.max_steps",
        "trainer.num_symbols",
        "trainer.search_drops",
        "trainer.validation_drops",
    ],
)
def test_an_absurd_value_is_refused_in_one_line_that_names_its_key(tmp_path, key):
    error = call(*TINY, f"{key}={10**20}", f"hydra.run.dir={tmp_path}")
    assert re.fullmatch(rf".*{key.removeprefix('channel.')} must be a whole number from .*", error)


@pytest.mark.parametrize(
    ("counts", "text"),
    [((1,), "1 bit"), ((1.0,), "1 bit"), ((0.25,), "0.25 bits"), ((1, 2.0), "1, 2 bits")],
)
def test_one_bit_is_singular(counts, text):
    assert in_bits(*counts) == text
