"""Every example and every Python snippet runs, and every study key is documented."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot as plt

import abm
from abm.people.disease import Stage
from abm.registry import MODELS
from abm.rt.settings import RtSettings
from locations.places import Place
from populations.layouts import Industry, Layout, WorkHours, load_layout
from populations.totals.settings import TotalsTable
from schedules.activities import Activity
from schedules.triggers import TriggerSettings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/*.py")), ids=lambda file: file.name)
def test_an_example_runs_and_prints(file, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(file)
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p, "python")], ids=lambda p: p.name)
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(snippets(page, "python")), names)
    plt.close("all")
    assert {"abm", "populations"} & set(names)


@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p, "toml")], ids=lambda p: p.name)
def test_a_pages_toml_is_a_valid_study_or_part_of_one(page, tmp_path):
    abm.Study.new("hamburg", tmp_path)
    for text in snippets(page, "toml"):
        if text.startswith("# layout"):
            (tmp_path / "layout.toml").write_text(text, encoding="utf-8")
            assert load_layout(tmp_path / "layout.toml").columns()
            continue
        if "[[people.totals]]" in text:  # its files are the reader's own
            (tmp_path / "study.toml").write_text(
                "format = 1\nstart = 2020-03-19\ndays = 9\n" + text
            )
            assert abm.Study.load(tmp_path / "study.toml").get("people.totals")
            continue
        if not text.startswith("format"):
            people = "" if any(f"[{name}]" in text for name in MODELS) else "people.size = 1000\n"
            text = f"format = 1\nstart = 2020-03-19\ndays = 100\n{people}{text}"
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        assert abm.Study.load(tmp_path / "study.toml").check()


def test_every_key_is_documented():
    settings = abm.Study.example("hamburg")._settings
    classes = [
        type(settings),
        *(model.settings for model in MODELS.values()),
        TriggerSettings,
        RtSettings,
        type(settings.calibration),
        Place,
        Activity,
        Stage,
        type(settings.sensitivity),
        TotalsTable,
        Layout,
        Industry,
        WorkHours,
    ]
    text = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    keys = {key for settings in classes for key in settings.model_fields}
    assert {key for key in keys if not re.search(rf"[`\[.]{key}[`\].]", text)} == set()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
