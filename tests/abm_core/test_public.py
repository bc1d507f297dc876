"""Downloads, from a server of our own on loopback."""

import hashlib
import pickle
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import epiloom
from abm_core import public
from abm_core.bundled import bundled
from abm_core.inputs import Inputs

NAME, CONTENT = "germany/lk_germany_reduced.geojson", b"0123456789" * 5000


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            running.asked.append(self.path)
            status, body, length = running.answer(self.path)
            self.send_response(status)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.answer = [], lambda _: (200, CONTENT, len(CONTENT))
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("EPILOOM_MIRROR", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setenv("EPILOOM_DATA", str(tmp_path / "data"))
        yield running
        running.shutdown()


@pytest.fixture
def small_file(monkeypatch):
    monkeypatch.setitem(bundled("public")[NAME], "sha256", hashlib.sha256(CONTENT).hexdigest())


def test_a_file_is_downloaded_once_and_kept(server, small_file, tmp_path):
    assert [public.open_public(NAME, Inputs()).data for _ in range(2)] == [CONTENT] * 2
    assert server.asked == [f"/{NAME}"]
    assert (tmp_path / "data" / NAME).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((200, CONTENT[::-1], len(CONTENT)), "wrong checksum"),
        ((200, CONTENT[:999], len(CONTENT)), "broke off"),
        ((200, CONTENT[:999], 999), "wrong checksum"),
        ((404, b"", 0), "answered 404"),
    ],
)
def test_a_broken_download_leaves_nothing_and_can_be_repeated(
    server, small_file, tmp_path, answer, cause
):
    whole, server.answer = server.answer, lambda _: answer
    with pytest.raises(epiloom.InputError, match=cause):
        public.open_public(NAME, Inputs())
    assert not [file for file in (tmp_path / "data").rglob("*") if file.is_file()]
    server.answer = whole
    assert public.open_public(NAME, Inputs()).data == CONTENT


def test_offline_the_error_says_which_file_to_put_where(tmp_path, monkeypatch):
    monkeypatch.setenv("EPILOOM_DATA", str(tmp_path))
    with pytest.raises(epiloom.InputError, match="cannot be reached") as error:
        public.open_public(NAME, Inputs())
    assert f"/{NAME} yourself and save it as {tmp_path / NAME}" in str(error.value)


def test_a_changed_file_is_refused_and_left_alone(server, small_file, tmp_path):
    (file := tmp_path / "data" / NAME).parent.mkdir(parents=True)
    file.write_text("mine")
    with pytest.raises(epiloom.InputError, match="not the published file"):
        public.open_public(NAME, Inputs())
    assert (file.read_text(), server.asked) == ("mine", [])


def test_what_a_read_only_folder_lacks_goes_to_the_cache(server, small_file, tmp_path, monkeypatch):
    (tmp_path / "data").write_text("Nothing can be made under a file, even by root.")
    monkeypatch.setattr(public, "_cache", lambda: tmp_path / "cache")
    assert public.open_public(NAME, Inputs()).name == str(tmp_path / "cache" / NAME)


def test_with_a_read_only_home_a_download_goes_among_the_temporary_files(
    server, small_file, tmp_path, monkeypatch
):
    (tmp_path / "data").touch()
    monkeypatch.setattr(public, "_cache", lambda: tmp_path / "data/cache")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert [public.open_public(NAME, Inputs()).data for _ in range(2)] == [CONTENT] * 2
    assert len(server.asked) == len(list(tmp_path.glob(f"epiloom-cache*/data/{NAME}"))) == 1


def test_the_pinned_address_names_a_commit(monkeypatch):
    monkeypatch.delenv("EPILOOM_MIRROR")
    for name, entry in bundled("public").items():
        assert public._address(name).endswith(f"/{entry['commit']}/{entry['path']}")


def test_the_example_fetches_the_real_counties_and_takes_them_to_workers(
    real_data, server, tmp_path, monkeypatch
):
    server.answer = lambda path: (200, data := (real_data / path[1:]).read_bytes(), len(data))
    study = epiloom.Study.example("commuter-testing").with_settings({"commuting.data": "public"})
    topics = study.check()
    assert topics["Regions"].startswith("401 regions with 83,166,711 inhabitants")
    assert topics["Commuters"].startswith("11,809,923")
    assert "Warnings" not in topics
    monkeypatch.setenv("EPILOOM_DATA", str(tmp_path / "elsewhere"))
    assert epiloom.Model(pickle.loads(pickle.dumps(study))).regions["02000"].population == 1_847_253
    assert len(server.asked) == 3


def on_public_data(name):
    """Return an example on the public data, or None if it has no model that takes any."""
    study = epiloom.Study.example(name)
    sections = [
        key for key, own in study._prepared.settings.sections.items() if hasattr(own, "data")
    ]
    return study.with_settings({f"{key}.data": "public" for key in sections}) if sections else None


@pytest.mark.parametrize("is_whole", [False, pytest.param(True, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "name", [name for name in epiloom.Study.examples() if on_public_data(name)]
)
def test_every_example_that_can_take_public_data_runs_on_it(real_data, tmp_path, name, is_whole):
    study = on_public_data(name).with_settings({"replicates": 1})
    if not is_whole:
        fewer = {"people.size": 2000} if "people" in study._prepared.settings.sections else {}
        study = study.with_settings({"days": 8} | fewer)
    result = study.run(tmp_path / "out" if is_whole else None, workers=1)
    assert result.summary()["mean"].notna().all()
    assert not any("stand-in for Germany's counties" in note for note in result.warnings)


@pytest.mark.parametrize("name", ["commuter-testing", "local-containment"])
def test_the_public_counties_have_names(real_data, name):
    study = on_public_data(name)
    (section,) = study._prepared.settings.sections
    only = {f"{section}.only": ["München", "Landkreis München", "Köln", "Bremen"]}
    regions = (
        study.with_settings(only)
        ._prepared.scenario(study.scenarios[0])
        .blueprints[section]
        .country.regions
    )
    assert dict(zip(regions.keys, regions.names, strict=True)) == {
        "04011": "Bremen",
        "04012": "Bremerhaven",
        "05315": "Köln",
        "09162": "München",
        "09184": "Landkreis München",
    }
