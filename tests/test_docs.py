import doctest
import importlib
import os
import pkgutil
import re
import runpy
import shutil
from pathlib import Path

import pytest
import torch

import fhtorch as fh
from fhtorch.lab.reports import REPORTS
from tests.commands import TINY, call, results
from tests.manual import blocks, follow
from tests.support import ROOT, read_csv

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
STUDIES = sorted(path.parent for path in ROOT.glob("experiments/*/README.md"))
REGENERATE = runpy.run_path(ROOT / "experiments" / "regenerate.py")


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in MANUAL if "```" in text(p)], ids=lambda p: p.stem)
def test_the_manuals_commands_and_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    follow(blocks(text(page)))


def test_the_examples_in_docstrings_hold():
    modules = [
        m.name for m in pkgutil.walk_packages(fh.__path__, "fhtorch.") if ".lab" not in m.name
    ]
    given = {"torch": torch, "fh": fh}
    outcomes = [doctest.testmod(importlib.import_module(m), extraglobs=given) for m in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 10
    assert not any(outcome.failed for outcome in outcomes)


def test_links_lead_somewhere():
    for page in [*MANUAL, *ROOT.glob("experiments/**/README.md")]:
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
                assert anchor in [heading.replace(" ", "-") for heading in headings], (page, anchor)


def test_the_equation_map_names_real_code():
    places = re.findall(r"`(\S+\.py)`: `(\w+)`", text("docs/paper.md"))
    assert len(places) > 12
    for path, name in places:
        assert re.search(rf"(def|class) {name}\b", text(f"fhtorch/{path}")), (path, name)


def test_every_public_name_design_report_and_column_is_in_the_manual(tmp_path):
    listed = {
        "docs/layers.md": fh.__all__,
        "docs/running.md": [path.stem for path in ROOT.glob("conf/design/*.yaml")],
        "docs/extending.md": REPORTS,
        "docs/results.md": results(tmp_path, *TINY, "design=[analytic]")[0],
    }
    for page, names in listed.items():
        assert [name for name in names if not re.search(rf"`{name}\b", text(page))] == []


@pytest.mark.parametrize("study", STUDIES, ids=lambda path: path.name)
def test_each_study_has_a_valid_command_and_its_output(study, monkeypatch):
    monkeypatch.setitem(os.environ, "POWDER_DIR", "data")
    assert call(*REGENERATE["command"](study), "--cfg", "job") is None
    page = text(study / "README.md")
    assert read_csv(study / "results.csv")
    assert f"<!-- {study.name} -->\n| " in page
    assert {path.name for path in study.glob("*.png")} == set(re.findall(r"\((\w+\.png)\)", page))


def test_regenerating_a_study_gives_what_is_committed(tmp_path):
    study = ROOT / "experiments" / "step_table"
    copy = tmp_path / "step_table"
    copy.mkdir()
    page = Path(shutil.copy(study / "README.md", copy))
    page.write_text(re.sub(r"^\|.*\n", "", text(page), flags=re.MULTILINE), encoding="utf-8")
    assert REGENERATE["run"](copy, REGENERATE["command"](copy), tmp_path / "run")
    REGENERATE["publish"](copy, tmp_path / "run")
    assert text(page) == text(study / "README.md")
    for new, old in zip(*(read_csv(f / "results.csv") for f in (copy, study)), strict=True):
        assert new == pytest.approx(old)
