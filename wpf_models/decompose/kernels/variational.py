"""The iteration of VMD (Dragomiretskiy and Zosso 2014) on a real spectrum, without dual ascent."""

from wpf_models.arrays import Floats
from wpf_models.decompose.kernels import summing_kernel

_ITERATIONS = 498  # where vmdpy stops


@summing_kernel
def solve(spectra: Floats, alpha: float, tol: float, work: Floats, out: Floats, centres: Floats) -> None:
    """Fill `out` (n, modes, length) with the modes' spectra, fastest first, and `centres` with unsorted frequencies."""
    count, modes, length = out.shape
    frequency, unexplained = work[modes], work[modes + 1]
    for i in range(length):
        frequency[i] = i / (2 * length)
    for row in range(count):
        for i in range(length):
            unexplained[i] = spectra[row, i]
        for k in range(modes):
            centres[row, k] = 0.5 * k / modes
            for i in range(length):
                work[k, i] = 0.0
        for _ in range(_ITERATIONS):
            change = 0.0
            for k in range(modes):
                centre = centres[row, k]
                power = moment = 0.0
                for i in range(length):
                    old = work[k, i]
                    offered = unexplained[i] + old
                    distance = frequency[i] - centre
                    new = offered / (1.0 + alpha * distance * distance)
                    work[k, i] = new
                    unexplained[i] = offered - new
                    power += new * new
                    moment += frequency[i] * (new * new)
                    change += (new - old) * (new - old)
                if power > 0.0:
                    centres[row, k] = moment / power
            if change <= tol * 2 * length:
                break
        for k in range(modes):
            place = 0
            for other in range(modes):
                gap = centres[row, other] - centres[row, k]
                place += gap > 0.0 or (gap == 0.0 and other < k)
            for i in range(length):
                out[row, place, i] = work[k, i]
