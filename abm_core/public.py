"""Public data sets: downloaded on first need, checked, and kept."""

import os
from collections.abc import Iterator
from pathlib import Path

from abm_core.bundled import bundled
from abm_core.caches import can_write, fallback_cache
from abm_core.errors import InputError
from abm_core.inputs import Inputs, PublicFile, Source

_SECONDS_OF_SILENCE = 30


def checksum(name: str) -> str:
    """Return the SHA-256 that a data set must have."""
    return bundled("public")[name]["sha256"]


def credit(name: str) -> str:
    """Return words for who published a data set."""
    return bundled("public")[name]["credit"]


def open_public(name: str, inputs: Inputs) -> Source:
    """Return a data set from the folder that `EPILOOM_DATA` names, or else the user's cache."""
    return inputs.cached(PublicFile(name), lambda: _find(name))


def _find(name: str) -> Source:
    named = os.environ.get("EPILOOM_DATA")
    wanted = (Path(named).expanduser() if named else _cache()) / name
    file = next(
        (f for f in _places(name, wanted) if os.access(f, os.F_OK) or can_write(f.parent)), wanted
    )
    if not os.access(file, os.F_OK):
        _download(name, file, wanted)
    source = Source.open(file)
    if source.checksum() != checksum(name):
        raise InputError(
            f"{file} is not the published file: its checksum differs. Move it away to have it "
            "downloaded again. To use a version of your own, name it in the study."
        )
    return source


def _places(name: str, wanted: Path) -> Iterator[Path]:
    """Yield where a data set can be kept, the best place first."""
    yield wanted
    yield _cache() / name
    if folder := fallback_cache("data"):
        yield folder / name


def _cache() -> Path:
    import pooch

    return pooch.os_cache("epiloom")


def _address(name: str) -> str:
    if mirror := os.environ.get("EPILOOM_MIRROR"):
        return f"{mirror.rstrip('/')}/{name}"
    entry = bundled("public")[name]
    return "https://raw.githubusercontent.com/{repository}/{commit}/{path}".format_map(entry)


def _download(name: str, file: Path, wanted: Path) -> None:
    """Fetch a file. pooch moves it into place only when it is whole and right."""
    import pooch
    import requests

    address = _address(name)
    try:
        downloader = pooch.HTTPDownloader(timeout=_SECONDS_OF_SILENCE)
        pooch.retrieve(address, checksum(name), file.name, file.parent, downloader=downloader)
        return
    except requests.HTTPError as error:
        cause = f"the server answered {getattr(error.response, 'status_code', 'with an error')}"
    except requests.exceptions.ChunkedEncodingError:
        cause = "the download broke off"
    except requests.RequestException:
        cause = "the server cannot be reached"
    except ValueError:
        cause = "what arrived has the wrong checksum"
    except OSError as error:
        cause = f"{file.parent} cannot be written ({error.strerror})"
    raise InputError(
        f"A public data set is missing, and {cause}. Try again, or fetch {address} yourself and "
        f'save it as {wanted}. With data = "stand-in" the study needs no download.'
    )
