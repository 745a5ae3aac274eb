"""Fourier transforms of many rows, where a row's result does not depend on the other rows."""

from collections.abc import Callable

import numpy as np

from wpf_models.arrays import Floats

_LANES = 16
_LONG = 1024


def by_row(transform: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Apply `transform` along the last axis.

    FFT libraries take rows in groups through vector code and the leftovers through scalar code, which may round
    differently. So short rows are padded to whole groups, and long rows go alone.
    """
    rows = values.reshape(-1, values.shape[-1])
    count, length = rows.shape
    if length > _LONG:
        result = np.stack([transform(row) for row in rows])
    else:
        spare = -count % _LANES
        result = transform(np.concatenate([rows, np.zeros((spare, length))]) if spare else rows)[:count]
    return result.reshape(*values.shape[:-1], -1)


def cosine_spectrum(values: Floats) -> Floats:
    """The DCT-II: the spectrum of the mirrored signal, which is real."""
    from scipy.fft import dct

    return by_row(dct, values)


def from_cosine_spectrum(spectrum: Floats) -> Floats:
    """The inverse, which may overwrite `spectrum`."""
    from scipy.fft import idct

    return by_row(lambda rows: idct(rows, overwrite_x=True), spectrum)
