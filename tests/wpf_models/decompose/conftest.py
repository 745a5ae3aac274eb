import numpy as np
import pytest


@pytest.fixture(scope="session")
def power(farm):
    values = farm["power"].ffill().to_numpy(copy=True)
    values.flags.writeable = False
    return values


@pytest.fixture
def windows(power):
    """24 real windows of 256 values, from all seasons."""
    return power[700 * np.arange(24)[:, None] + np.arange(256)]


@pytest.fixture
def tones():
    """Three tones of 512 values, fastest first."""
    t = np.arange(512)
    return np.array(
        [np.sin(2 * np.pi * t / 7.3), 1.5 * np.sin(2 * np.pi * t / 29 + 1), 2 * np.sin(2 * np.pi * t / 120)]
    )
