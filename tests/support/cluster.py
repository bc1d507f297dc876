"""A real Dask scheduler and workers, as processes of their own on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Dask(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.workers = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self.start(
            "scheduler", "--port=0", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={file}"
        )
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start(self, *arguments, log="scheduler", **variables):
        with (self.folder / f"{log}.log").open("w") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"],
                cwd=self.folder,
                env=os.environ | variables,
                stderr=file,
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def add_worker(self, **variables):
        name = f"worker-{len(self.workers)}"
        options = [
            "--no-nanny",
            "--nthreads=1",
            "--dashboard-address=127.0.0.1:0",
            f"--local-directory={self.folder}",
        ]
        self.workers.append(self.start("worker", self.address, *options, log=name, **variables))
        wait_until(lambda: "Registered to" in (self.folder / f"{name}.log").read_text())
