"""A study: the front door to everything that epiloom does."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abm.studies import examples
from abm.studies.describe import describe
from abm.studies.keys import look_up
from abm.studies.settings import StudySettings, read_settings, resolve_scenario_files
from abm.studies.setup import Setups
from abm_core.inputs import Inputs, Source
from abm_core.limits import check_memory
from abm_core.settings import read_toml

if TYPE_CHECKING:
    from abm.results.result import Result

_Path = str | PathLike[str]


class Study:
    """A study file's settings, which never change. Get one from `load` or `example`.

    The files that it names are read once, when first needed.
    """

    def __init__(self, settings: StudySettings, inputs: Inputs, origin: str) -> None:
        self._settings, self._inputs, self._origin = settings, inputs, origin
        self._setups = Setups(settings, inputs, origin)

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.scenarios)} scenarios>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process gets the settings and the files' contents, and so needs no shared disk.
        inputs = self._inputs.only_files(self._settings.files())
        return _rebuild, (self._settings.values(), inputs, self._origin)

    @classmethod
    def load(cls, file: _Path) -> "Study":
        """Read a study file. Its paths are relative to its folder.

        Raises:
            InputError: If a key is unknown or a value is wrong.
        """
        source = Source.open(file)
        return cls(read_settings(read_toml(source), source, Path(file).parent), Inputs(), str(file))

    @classmethod
    def example(cls, name: str) -> "Study":
        """Return one of the bundled `examples`."""
        return cls(cls.load(examples.example_file(name))._settings, Inputs(), f"Example {name}")

    @staticmethod
    def examples() -> dict[str, str]:
        """Return the names of the bundled examples, each with its title."""
        return examples.list_examples()

    @classmethod
    def new(cls, example: str, folder: _Path) -> "Study":
        """Copy an example's files into a folder for editing, and return the copy."""
        return cls.load(examples.copy_example(example, Path(folder)))

    @property
    def name(self) -> str:
        """The study's title."""
        return self._settings.name

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios, with the baseline first."""
        return self._settings.scenario_names

    def get(self, key: str) -> Any:
        """Return the value of a dotted key such as `people.size`, or its default."""
        return look_up(self._settings.values(), key)

    def with_settings(self, changes: Mapping[str, Any]) -> "Study":
        """Return a study in which some dotted keys have other values, as with `--set`.

        Paths among them are relative to the working directory.
        """
        settings = self._settings.with_changes(changes, "Changed settings", Path())
        return Study(resolve_scenario_files(settings, Path()), self._inputs, self._origin)

    def check(self) -> dict[str, str]:
        """Read every input, run nothing, and say by topic what was understood.

        Raises:
            InputError: If anything would keep the study from running.
        """
        check_memory(max(self._setups[name].memory_needed() for name in self.scenarios))
        return describe(self)

    def run(
        self,
        out: _Path | None = None,
        *,
        scenarios: Iterable[str] | None = None,
        workers: int | None = None,
        overwrite: bool = False,
        resume: bool = False,
        progress: bool | None = None,
    ) -> "Result":
        """Run every replicate of every scenario.

        Args:
            out: A folder for the tables, the report and the manifest. Without one the result is
                only in memory.
            scenarios: Run just these.
            workers: How many cores to use. By default all. The result does not depend on it.
            overwrite: Replace earlier results in `out`.
            resume: Go on with a run in `out` that was interrupted.
            progress: Whether to show a progress bar. By default only in a terminal or notebook.
        """
        from abm.running.experiment import run_experiment
        from abm.running.workbench import Options

        names = [scenarios] if isinstance(scenarios, str) else scenarios or self.scenarios
        options = Options(None if out is None else Path(out), workers, overwrite, resume, progress)
        return run_experiment(self, tuple(dict.fromkeys(names)), options)


def _rebuild(values: dict[str, Any], inputs: Inputs, origin: str) -> Study:
    return Study(read_settings(values, origin, Path()), inputs, origin)
