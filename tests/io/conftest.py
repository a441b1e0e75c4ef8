import pandas as pd
import pytest


@pytest.fixture
def written(tmp_path):
    def write(header=True, **columns):
        pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False, header=header)
        return tmp_path / "a.csv"

    return write
