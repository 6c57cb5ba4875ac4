import doctest
import importlib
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
REGENERATE = runpy.run_path(ROOT / "experiments" / "regenerate.py")
RUNS = REGENERATE["runs"]()


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in MANUAL if "```" in text(p)], ids=lambda p: p.stem)
@pytest.mark.slow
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
    for page in [*MANUAL, *ROOT.glob("ex*/**/README.md")]:
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", text(target).lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in slugs, (page, anchor)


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


@pytest.mark.parametrize("name", RUNS)
def test_each_study_has_a_valid_command_and_its_output(name):
    run = RUNS[name]
    assert call(*run.overrides(), "--cfg", "job") is None
    assert read_csv(run.page.with_name(f"{name}.csv"))
    assert f"({name}.csv)" in text(run.page)
    assert len(list(run.page.parent.glob(f"{name}_*.png"))) == len(run.figures())


@pytest.mark.slow
def test_regenerating_a_study_gives_what_is_committed(tmp_path):
    run = RUNS["steps"]
    copy = run._replace(page=Path(shutil.copy(run.page, tmp_path)))
    assert REGENERATE["regenerate"](copy, tmp_path)
    tables = (read_csv(each.page.with_name("steps.csv")) for each in (copy, run))
    for new, old in zip(*tables, strict=True):
        assert new == pytest.approx(old)
