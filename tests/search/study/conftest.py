from unittest import mock

import pytest

import search
from tests.support import windy, without_ray


@pytest.fixture(scope="session")
def short():
    return windy(500)[["time", "power"]]


@pytest.fixture
def compare(short, tmp_path):
    """A study without Ray, and without the figures, which take most of its time."""

    def run(contenders, data=short, out=tmp_path / "study", resume=False, **keys):
        study = {"horizons": 2, "target": "power", "contenders": contenders} | keys
        return search.compare(study, data, out=out, resume=resume)

    with without_ray(), mock.patch("search.study.output.writing.draw_all", return_value=[]):
        yield run
