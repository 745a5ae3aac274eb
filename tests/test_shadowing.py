"""A user's file that has the name of one of our packages."""

import os
import subprocess
import sys

import pytest


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, env=os.environ)


@pytest.mark.parametrize("name", ["spaces", "cluster"])
def test_when_a_file_hides_a_package_then_the_import_and_the_command_name_it(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("")
    message = f"{tmp_path / name}.py hides wpf's package `{name}`"
    assert f"ImportError: {message}" in python(tmp_path, "-c", "import search").stderr
    done = python(tmp_path, "-m", "search", "--help")
    assert (done.returncode, done.stderr.startswith(f"Error: {message}")) == (2, True)


def test_when_a_file_hides_search_then_the_command_and_wpf_models_name_it(tmp_path):
    (tmp_path / "search.py").write_text("import search, wpf_models")
    message = f"{tmp_path / 'search.py'} hides wpf's package `search`"
    assert message in python(tmp_path, "search.py").stderr
    done = python(tmp_path, "-c", "from wpf_models.shadowing import main; main()")
    assert (done.returncode, message in done.stderr) == (2, True)
