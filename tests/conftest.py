import os
import socket
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def no_downloads(tmp_path_factory):
    """Send downloads to a port of our own that takes no calls, and keep the user's cache clean."""
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        patch.setenv("EPILOOM_MIRROR", f"http://127.0.0.1:{closed.getsockname()[1]}")
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("no_proxy", "127.0.0.1")
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which the project does not ship."""
    folder = os.environ.get("EPILOOM_DATA")
    if folder and (Path(folder) / "surveys").is_dir():
        return Path(folder)
    reason = "needs the public data sets: point EPILOOM_DATA at them"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def mikrozensus(real_data):
    return real_data / "surveys/mikrozensus-2002/mz02_cf_model_columns.csv"
