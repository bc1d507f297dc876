"""What the machine or a careless hand can do to a job: nothing earlier is lost, and it is said."""

import ctypes
import gzip
import json
import os
import subprocess
import sys
import time
import zipfile

import pandas as pd
import pytest

import epiloom
from tests.support.regions import three_regions
from tests.support.studies import command, run_epiloom, small

resource = pytest.importorskip("resource")
RUN = ["run", "hamburg", "--scenario=baseline", "--set=people.size=3000", "--set=replicates=3"]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name[0] != "."}


@pytest.fixture
def earlier(tmp_path):
    """The contents of a folder of finished results, with a file of the user's."""
    small({"seed": 9}).run(tmp_path, scenarios="baseline", workers=1)
    (tmp_path / "notes.txt").write_text("mine")
    return contents(tmp_path)


def test_a_full_disk_leaves_earlier_results_whole_and_a_job_to_resume(tmp_path, earlier):
    def fill_up():  # the report is larger than this
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    failed = run_epiloom(*RUN, "--out", tmp_path, "--overwrite", preexec_fn=fill_up)
    assert failed.returncode == 1
    assert f"Cannot write into {tmp_path}: File too large" in failed.stderr
    assert contents(tmp_path) == earlier
    assert run_epiloom(*RUN, "--out", tmp_path, "--resume").returncode == 0
    assert epiloom.Result.load(tmp_path).manifest["study"]["seed"] == 1


def test_a_copy_of_an_example_that_does_not_fit_leaves_nothing_in_the_way(tmp_path):
    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    assert "File too large" in run_epiloom("new", "hamburg", tmp_path, preexec_fn=fill_up).stderr
    assert run_epiloom("new", "hamburg", tmp_path).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux to make root obey permissions")
def test_a_read_only_folder_is_refused_and_still_opens(tmp_path, earlier):
    def obey_permissions():
        ctypes.CDLL(None).prctl(24, 1)  # PR_CAPBSET_DROP of CAP_DAC_OVERRIDE

    for path in (*tmp_path.iterdir(), tmp_path):
        path.chmod(0o555)
    refused = run_epiloom(*RUN, "--out", tmp_path, "--overwrite", preexec_fn=obey_permissions)
    code = "import epiloom; print(epiloom.Result.load('.').scenarios)"
    opened = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, preexec_fn=obey_permissions
    )
    tmp_path.chmod(0o755)
    assert (refused.returncode, contents(tmp_path)) == (2, earlier)
    assert f"Cannot write into {tmp_path}: Permission denied" in refused.stderr
    assert b"baseline" in opened


def test_a_second_job_on_a_folder_is_refused_and_the_first_finishes(tmp_path):
    study = small({"replicates": 400})
    with subprocess.Popen(
        command(*RUN, "--set=replicates=400", "--workers=1", "--out", tmp_path)
    ) as first:
        while first.poll() is None and not list(tmp_path.glob(".epiloom-unfinished/tasks/*")):
            time.sleep(0.005)
        with pytest.raises(epiloom.InputError, match="Another job is writing"):
            study.run(tmp_path, overwrite=True)
    assert first.returncode == 0
    assert epiloom.Result.load(tmp_path).daily.replicate.nunique() == 400


KILLED = """
import os, pathlib, shutil, sys
from tests.support.studies import small

study, replace = small(), pathlib.Path.replace
for left in map(int, sys.argv[2:]):
    folder = shutil.copytree(sys.argv[1], f"{sys.argv[1]}-{left}")
    if not os.fork():

        def move(source, target):
            global left
            left -= folder in (str(source.parent), str(target.parent))
            return replace(source, target) if left >= 0 else os.kill(os.getpid(), 9)

        pathlib.Path.replace = move
        study.run(folder, scenarios="baseline", workers=1, overwrite=True)
    assert os.wait()[1] == 9
"""


def test_a_job_killed_while_it_moves_its_files_in_loses_none_and_resumes(tmp_path, earlier):
    moves = 2 * (len(earlier) - 1)
    stops = [0, 3, moves // 2 + 2, moves - 1]
    subprocess.run([sys.executable, "-c", KILLED, tmp_path, *map(str, stops)], check=True)
    expected = small().run(scenarios="baseline", workers=1).daily
    for stop in stops:
        folder = tmp_path.with_name(f"{tmp_path.name}-{stop}")
        assert contents(folder) | contents(folder / ".epiloom-unfinished/earlier") == earlier
        if stop:
            with pytest.raises(epiloom.InputError, match="finish it with --resume"):
                epiloom.Result.load(folder)
        assert (
            small().run(folder, scenarios="baseline", workers=1, resume=True).daily.equals(expected)
        )
        assert (folder / "notes.txt").read_text() == "mine"


PAST_A_LIMIT = """
import json, resource, sys, time
import epiloom

for example, changes, words in json.loads(sys.stdin.read()):
    study, start = epiloom.Study.example(example), time.process_time()
    try:
        study.with_settings(changes).check()
    except epiloom.InputError as error:
        assert words in str(error), error
    else:
        sys.exit(f"Not refused: {words}")
    assert time.process_time() - start < 20, words
"""


def test_every_limit_is_refused_within_little_memory_and_time(tmp_path):
    def write(name, data):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return str(tmp_path / name)

    def regions(count):
        return write(
            f"{count}.csv", "key,population\n" + "".join(f"r{i},30000\n" for i in range(count))
        )

    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2_000_000_001)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
        book.filelist[0].file_size = 2_000_000_001  # as its directory will claim
    rows, wide = gzip.compress(b"1,1\n" * 10**6), ",".join(f"c{i}" for i in range(5_000))
    totals = "age,household_size,nace_division,people\n"
    totals += "".join(f"{i % 90},{i // 90 % 5 + 1},{i // 450 + 1},5\n" for i in range(3001))
    zones = "zone,age,people\n" + "".join(f"z,{age},5\n" for age in range(90))
    zones += "".join(f"z{i},30,5\n" for i in range(30_000))
    many_rooms = {f"people.places.p{i}": {"size": 9, "rooms_each": 16} for i in range(20)}
    people, counties = "hamburg", "local-containment"
    cases = [
        (people, {"people.size": 200_000_001}, "200000000"),
        (people, {"people.size": 199_000_000}, "GB of memory"),
        (people, {"people.size": 7_000_000} | many_rooms, "GB of memory"),
        (people, {"days": 36_526}, "36525"),
        (people, {"replicates": 1_000_001}, "1000000"),
        (people, {"calibration.samples": 1_000_001}, "1000000"),
        (
            people,
            {"grid": {f"open.work.{n}": [0, 0.5, 1] for n in range(10, 60)}},
            "limit is 10,000",
        ),
        (people, {"triggers.t.levels": [{"above": n} for n in range(101)]}, "at most 100"),
        (people, {f"people.stages.s{i}": {} for i in range(26)}, "limit is 30"),
        (people, {"people.totals": write("totals.csv", totals)}, "3,000"),
        (
            people,
            {"people.totals": write("all.csv", "age,people" + "\n9,5" * 1_000_001)},
            "1,000,000",
        ),
        (people, {"people.totals": write("zones.csv", zones)}, "100,000,000"),
        (people, {"timetable": str(tmp_path / "huge.csv")}, "2,000,000,000 bytes"),
        (people, {"timetable": str(tmp_path / "bomb.xlsx")}, "2,000,000,000 bytes"),
        (
            people,
            {"timetable": write("bomb.gz", gzip.compress(bytes(10**8)) * 21)},
            "2,000,000,000 bytes",
        ),
        (people, {"timetable": write("rows.gz", rows * 21)}, "20,000,000"),
        (people, {"timetable": write("cells.csv", wide + "\n1" * 120_000)}, "500,000,000"),
        (counties, {"containment.regions": regions(100_001)}, "100,000"),
        (counties, {"containment.max_size": 1}, "100,000"),
        (counties, {"containment.regions": regions(70_000)}, "2,000,000,000 people"),
        ("ruhr-plan", {"planning.regions": regions(5001)}, "5,000"),
    ]

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2_500_000_000,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    done = subprocess.run(
        [sys.executable, "-c", PAST_A_LIMIT],
        input=json.dumps(cases),
        text=True,
        capture_output=True,
        preexec_fn=cap,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert done.returncode == 0, done.stderr[-2000:]


NAMES = ["<img src=x onerror=y>", "=SUM(A1)", "../../up", r"C:\a$\x$", "[/red]", "@a|b{0}"]


@pytest.mark.parametrize("model", ["commuting", "containment", "planning"])
def test_odd_names_of_regions_and_scenarios_stay_text(tmp_path, model):
    regions = "key,name,population\n" + "".join(
        f"{n},{n}!,{900 * i + 9000}\n" for i, n in enumerate(NAMES)
    )
    section = {"regions": tmp_path / "regions.csv"}
    if model == "planning":
        section |= {"outbreak": NAMES[:2], "measures": {"masks": {"effect": 0.2, "cost": 1}}}
    lever = {"commuting": "risk.work", "containment": "lockdown", "planning": "measure.masks"}[
        model
    ]
    scenarios = {name: {lever: {"value": 0.5, "region": name}} for name in NAMES}
    changes = {"commuting": None, model: section, "scenarios": scenarios, "name": NAMES[0]}
    study = three_regions(tmp_path, changes | {"outcome_region": NAMES[1], "days": 10}, regions)
    result = study.run(out := tmp_path / "a/b/out", workers=1)
    assert set(NAMES) < set(result.daily.region) & set(result.daily.scenario) | {"all"}
    if model == "planning":
        plan = study.optimize(tmp_path / "a/b/plan")
        replayed = run_epiloom(
            "run", tmp_path / "a/b/plan", "--set=outcome_region=", "--out", tmp_path / "a/b/replay"
        )
        assert replayed.returncode == 0, replayed.stderr
        cost = (
            epiloom.Result.load(tmp_path / "a/b/replay")
            .summary("cost")
            .set_index("scenario")["mean"]
        )
        assert cost["baseline"] == pytest.approx(plan.cost)
    for page in out.parent.glob("*/report.html"):
        assert "<img src=x" not in page.read_text(encoding="utf-8")
    for table in out.parent.glob("*/*.csv"):
        cells = pd.read_csv(table, dtype=str, header=None).stack().dropna()
        assert not cells.str.match(r"[=@]").any()
    assert {path.name for path in tmp_path.rglob("*") if path.is_dir()} <= {
        "a",
        "b",
        "out",
        "plan",
        "replay",
    }
