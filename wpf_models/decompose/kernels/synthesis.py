"""One step of the inverse wavelet transform of a single band: `pywt.idwt` with the other band at zero."""

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose.kernels import kernel

_u = np.uint64


@kernel
def upsample(band: Floats, taps: Floats, out: Floats) -> None:
    count, length = out.shape
    half, pairs = len(taps) // 2, (length + 1) // 2
    even, odd = np.empty(pairs), np.empty(pairs)
    for row in range(count):
        for i in range(pairs):
            even[i] = odd[i] = 0.0
        for j in range(half):
            to_even, to_odd, shift = taps[2 * j], taps[2 * j + 1], _u(half - 1 - j)
            for i in range(pairs):
                value = band[row, _u(i) + shift]
                even[i] += to_even * value
                odd[i] += to_odd * value
        for i in range(length // 2):
            out[row, _u(2 * i)], out[row, _u(2 * i + 1)] = even[i], odd[i]
        if length % 2:
            out[row, length - 1] = even[pairs - 1]
