"""The examples in the public docstrings run, and print what they say."""

import doctest
from unittest.mock import patch

import pytest
from matplotlib import pyplot as plt

import epiloom
import populations
from epiloom.commands.result import Result
from epiloom.config.registry import MODELS


def kinds_of(result):
    return [result, *(kind for child in result.__subclasses__() for kind in kinds_of(child))]


PUBLIC = {getattr(package, name) for package in (epiloom, populations) for name in package.__all__}
PUBLIC |= {*kinds_of(Result), *epiloom.Model.__bases__}
EXAMPLES = [
    found
    for public in sorted(PUBLIC, key=lambda public: public.__name__)
    for found in doctest.DocTestFinder().find(public, globs={})
    if found.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_a_docstrings_example_prints_what_it_says(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example.globs = {"epiloom": epiloom, "populations": populations}
    with patch.dict(MODELS):
        outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    plt.close("all")
    assert outcome.failed == 0


@pytest.mark.parametrize("name", [*epiloom.__all__, *populations.__all__])
def test_a_public_name_has_an_example(name):
    assert any(example.name.partition(".")[0] == name for example in EXAMPLES)
