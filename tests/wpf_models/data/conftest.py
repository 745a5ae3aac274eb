import pandas as pd
import pytest

from wpf_models.data import ReadOptions, read


@pytest.fixture
def read_text(tmp_path):
    """Write a text or a table to a file, and read that."""

    def run(text, like=None, columns=None, written_in="utf-8", **options):
        path = tmp_path / "data.csv"
        path.write_text(text.to_csv(index=False) if isinstance(text, pd.DataFrame) else text, encoding=written_in)
        return read(path, ReadOptions(**options), columns, like=like)

    return run
