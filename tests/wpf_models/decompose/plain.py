"""Each method for one window, straight from its equations. The tests' oracles, and the benchmark's plain loops."""

from itertools import pairwise

import numpy as np
import pywt


def dwt(window, level, wavelet, padding="symmetric"):
    coefficients = pywt.wavedec(window, wavelet, padding, level)
    bands = []
    for kept in range(level, -1, -1):
        alone = [c if k == kept else np.zeros_like(c) for k, c in enumerate(coefficients)]
        bands.append(pywt.waverec(alone, wavelet, padding)[: len(window)])
    return np.array(bands)


def packets(window, level, wavelet):
    tree = pywt.WaveletPacket(window, wavelet, "symmetric", level)
    bands = []
    for leaf in tree.get_level(level, order="freq")[::-1]:
        band, node = leaf.data, leaf
        while node.parent is not None:
            halves = (band, None) if node.node_name == "a" else (None, band)
            node = node.parent
            band = pywt.idwt(*halves, tree.wavelet, "symmetric")[: len(node.data)]
        bands.append(band)
    return np.array(bands)


def ssa(window, modes, lags):
    trajectory = np.lib.stride_tricks.sliding_window_view(window - window.mean(), lags)
    left, singular, right = np.linalg.svd(trajectory, full_matrices=False)
    counts = np.convolve(np.ones(lags), np.ones(len(trajectory)))
    order = np.argsort(-(np.diff(right[:modes]) ** 2).sum(axis=1))
    parts = np.array([singular[k] * np.convolve(left[:, k], right[k]) / counts for k in order])
    parts[-1] += window.mean()
    return np.vstack([parts, window - parts.sum(axis=0)])


def ewt(window, modes):
    length = len(window)
    size = np.abs(np.fft.rfft(window))
    peaks = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    peaks = np.append(0, np.sort(peaks[np.argsort(-size[peaks])[:modes]])) / length
    edges = np.append((peaks[:-1] + peaks[1:]) / 2, 0.5)
    overlap = (np.diff(edges) / (edges[1:] + edges[:-1])).min()
    frequency = np.fft.rfftfreq(2 * length)
    spectrum = np.fft.rfft(np.concatenate([window, window[::-1]]))
    above = [np.ones_like(frequency)]
    for edge in edges[:-1]:
        x = np.clip((frequency - (1 - overlap) * edge) / (2 * overlap * edge), 0, 1)
        above.append(np.sin(np.pi / 2 * x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3)) ** 2)
    above.append(np.zeros_like(frequency))
    return np.array([np.fft.irfft(spectrum * (low - high))[:length] for low, high in pairwise(above)][::-1])


def lmd(window, modes):
    def turns_of(values, envelope=1.0):
        steps = np.diff(values, append=values[-1])
        moves = np.flatnonzero(np.abs(steps) * envelope > 1e-12 * np.abs(window).max())
        return ((moves[:-1] + 1 + moves[1:]) // 2)[np.diff(steps[moves] > 0)]

    def smooth_steps(steps, turns):
        values = steps[np.clip(np.searchsorted(turns, np.arange(len(window)), "right") - 1, 0, len(steps) - 1)]
        reach = max(1, int(np.diff(turns).mean() / 2))
        for _ in range(3):
            values = np.convolve(np.pad(values, reach, "edge"), np.ones(2 * reach + 1), "valid") / (2 * reach + 1)
        return values

    parts, residue = np.zeros((modes + 1, len(window))), window
    for k in range(modes):
        if len(turns_of(residue)) < 3:
            break
        carrier, envelope, previous = residue - residue.mean(), 1.0, np.inf
        for round_ in range(8):
            turns = turns_of(carrier, envelope)
            if len(turns) < 3:
                break
            mean = smooth_steps((carrier[turns][1:] + carrier[turns][:-1]) / 2, turns)
            magnitude = smooth_steps(np.abs(np.diff(carrier[turns])) / 2, turns)
            correction = ((envelope * mean) ** 2).sum()
            if correction >= previous:
                break
            carrier, envelope, previous = (carrier - mean) / magnitude, envelope * magnitude, correction
            if round_ and np.abs(magnitude - 1).mean() < 0.05:
                break
        parts[k] = envelope * carrier
        residue = residue - parts[k]
    parts[-1] = residue
    return parts
