"""Every example and every snippet runs, and every study key is documented."""

import re
import runpy
import shlex
import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import get_args, get_origin
from unittest.mock import patch

import pytest
from matplotlib import pyplot as plt

import epiloom
import populations
from epiloom.config.registry import MODELS
from populations.layouts import load_layout
from tests.support.cluster import Dask
from tests.support.studies import run_epiloom, small

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
OWN_STUDY = ROOT / "docs/own-study.md"
EXAMPLE_PAGES = sorted(ROOT.glob("docs/extending/[a-z]*.md"))


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/*.py")), ids=lambda file: file.name)
def test_an_example_runs_and_prints(file, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with patch.dict(MODELS):
        runpy.run_path(file)
    assert capsys.readouterr().out.strip()


@pytest.mark.parametrize("page", EXAMPLE_PAGES, ids=lambda page: page.name)
def test_an_examples_page_shows_its_script(page):
    script = (ROOT / "examples" / page.with_suffix(".py").name).read_text(encoding="utf-8")
    assert snippets(page, "python") == [script]
    assert script.count("\n") < 60


@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p, "python")], ids=lambda p: p.name)
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(snippets(page, "python")), names)
    plt.close("all")
    assert {"epiloom", "populations"} & set(names)


def write_files(page):
    """Write the snippets that begin with the name of a file, and return how many there are."""
    texts = snippets(page, "(?:csv|toml)")
    named = [(name[1], text) for text in texts if (name := re.match(r"# (\w+\.\w+)\n", text))]
    for name, text in named:
        Path(name).write_text(text, encoding="utf-8")
    return len(named)


def test_the_files_of_a_study_of_ones_own_fit_together(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert write_files(OWN_STUDY) == 6
    topics = epiloom.Study.load("study.toml").check()
    assert "among 10,000 inhabitants" in topics["Observed"]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if snippets(p, "toml") and p != OWN_STUDY], ids=lambda p: p.name
)
def test_a_pages_toml_is_a_valid_study_or_part_of_one(page, tmp_path):
    epiloom.Study.new("hamburg", tmp_path)
    for text in snippets(page, "toml"):
        if text.startswith("# layout"):
            (tmp_path / "layout.toml").write_text(text, encoding="utf-8")
            assert load_layout(tmp_path / "layout.toml").columns()
            continue
        if "[[people.totals]]" in text or "counties.csv" in text:  # the reader's own files
            (tmp_path / "study.toml").write_text(
                "format = 1\nstart = 2020-03-19\ndays = 9\n" + text
            )
            assert epiloom.Study.load(tmp_path / "study.toml").get(
                "people.totals" if "[[people.totals]]" in text else "commuting.commuters"
            )
            continue
        if "[[timetable]]" in text:  # tests/schedules reads their published files
            continue
        if not text.startswith("format"):
            people = "" if any(f"[{name}]" in text for name in MODELS) else "people.size = 1000\n"
            text = f"format = 1\nstart = 2020-03-19\ndays = 100\n{people}{text}"
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        assert epiloom.Study.load(tmp_path / "study.toml").check()


def test_the_tables_on_the_pages_are_read(tmp_path):
    def files(page):
        for number, text in enumerate(snippets(ROOT / "docs" / page, "csv")):
            (file := tmp_path / f"{page}-{number}.csv").write_text(text, encoding="utf-8")
            yield file

    down, across = (
        small({"timetable": file, "days": 40}).run(scenarios="baseline", workers=1).daily
        for file in files("timetables.md")
    )
    assert down.equals(across)
    (regions,) = files("regions.md")
    study = epiloom.Study.example("local-containment").with_settings(
        {"containment.regions": regions}
    )
    assert [region.name for region in epiloom.Model(study).regions.values()] == ["Flensburg"]
    (totals,) = files("reweighting.md")
    fit = populations.reweight(populations.stand_in_survey(), totals).fit
    assert fit.weighted.tolist() == pytest.approx([20_500, 38_750, 41_000], rel=1e-3)
    assert sum(len(snippets(page, "csv")) for page in PAGES if page != OWN_STUDY) == 4


# `.ci/run` itself does what these do, and `Dask` starts a scheduler and its workers.
SETTING_UP = ("make demo", "make test", "python3 -m venv", "pip install", "dask ")


@pytest.mark.long
@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p, "sh")], ids=lambda p: p.name)
def test_a_pages_commands_run_as_written(page, real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "".join(snippets(page, "sh"))
    text = text.replace("FOLDER", shlex.quote(str(real_data / "jhu/vintage_2021-04")))
    shutil.copy(real_data / "germany/rki/cases_2020-06-13.csv", "cases.csv")
    write_files(page)
    with ExitStack() as stack:
        if "--cluster" in text:
            cluster = stack.enter_context(Dask(tmp_path))
            cluster.add_worker()
            text = text.replace("tcp://HOST:8786", cluster.address)
        for line in text.splitlines():
            if not line.startswith(SETTING_UP):
                program, *arguments = shlex.split(line, comments=True)
                done = run_epiloom(*arguments)
                assert (program, done.returncode) == ("epiloom", 0), f"{line}\n{done.stderr}"


KEYS = runpy.run_path(ROOT / "docs/make_keys.py")


def holds_numbers(annotation):
    if isinstance(annotation, type):
        return annotation in (int, float)
    arguments = get_args(annotation)
    return any(map(holds_numbers, arguments[1:] if get_origin(annotation) is dict else arguments))


def test_every_key_has_a_description_and_every_number_a_unit():
    fields = {
        f"{title}.{name}": field
        for title, schema in KEYS["tables"]()
        for name, field in schema.model_fields.items()
    }
    assert len(fields) > 300
    assert [key for key, field in fields.items() if not (field.description or "").strip()] == []
    numbers = {key: field for key, field in fields.items() if holds_numbers(field.annotation)}
    assert len(numbers) > 100
    assert [key for key, field in numbers.items() if not KEYS["unit_of"](field)] == []


def test_the_page_of_keys_is_what_the_code_says():
    assert KEYS["PAGE"].read_text(encoding="utf-8") == KEYS["page"](), "Run: make keys"


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        links = re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8"))
        for file, anchor in links:
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"
