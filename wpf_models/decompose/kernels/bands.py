"""The filter bank of the empirical wavelet transform (Gilles 2013)."""

import math

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose.kernels import kernel

_ROUNDING = 1e-12  # a peak below this share of the spectrum's largest value is none


@kernel
def split_spectra(magnitudes: Floats, spectra: Floats, out: Floats) -> None:
    """Share each cosine spectrum among the bands `out[row]` (zeros), one for each peak of `magnitudes`, highest first.

    Bin j of `magnitudes` has the frequency of bin 2 * j of `spectra`.
    """
    count, modes, length = out.shape
    bins = magnitudes.shape[1]
    peaks, edges = np.empty(modes + 1, np.int64), np.empty(modes + 1, np.int64)
    for row in range(count):
        size = magnitudes[row]
        floor = 0.0
        for j in range(bins):
            floor = max(floor, _ROUNDING * size[j])
        found = 0
        for j in range(1, bins - 1):
            if size[j] > floor and size[j] > size[j - 1] and size[j] >= size[j + 1]:
                at = found
                while at > 0 and size[peaks[at - 1]] < size[j]:
                    peaks[at] = peaks[at - 1]
                    at -= 1
                peaks[at] = j
                found = min(found + 1, modes)
        for j in range(1, found):
            while j > 0 and peaks[j - 1] > peaks[j]:
                peaks[j - 1], peaks[j] = peaks[j], peaks[j - 1]
                j -= 1
        for j in range(found):
            edges[j] = peaks[j] + (peaks[j - 1] if j else 0)  # midway between two peaks, in bins of `spectra`
        edges[found] = length
        overlap = 1.0
        for j in range(found):
            overlap = min(overlap, (edges[j + 1] - edges[j]) / (edges[j + 1] + edges[j]))
        for j in range(found):
            band = found - 1 - j
            low, high = (1 - overlap) * edges[j], (1 + overlap) * edges[j]
            start, stop = math.ceil(low), min(math.ceil(high), length)
            for i in range(start, stop):
                x = (i - low) / (high - low)
                ramp = x * x * x * x * (35 - x * (84 - x * (70 - 20 * x)))
                out[row, band, i] = spectra[row, i] * math.sin(math.pi / 2 * ramp) ** 2
                if j > 0:
                    out[row, band + 1, i] = spectra[row, i] - out[row, band, i]
            for i in range(stop, math.ceil((1 - overlap) * edges[j + 1]) if band else length):
                out[row, band, i] = spectra[row, i]
