"""Local mean decomposition."""

from dataclasses import dataclass

from wpf_models.arrays import Floats
from wpf_models.decompose.batched import fill_remainder
from wpf_models.decompose.emd import Sifted


@dataclass(frozen=True)
class LMD(Sifted):
    """Product functions: each an envelope times a frequency-modulated carrier, found with moving averages.

    Args:
        modes: The most modes to extract, from 1 to 64. A window that has fewer gets zeros.

    Returns:
        A decomposer that gives `modes` + 1 components, the remainder last.

    Raises:
        SettingError: A parameter is out of range.

    Examples:
        >>> import numpy as np
        >>> from wpf_models.decompose import LMD
        >>> series = np.random.default_rng(0).normal(size=512).cumsum()
        >>> LMD(modes=3).decompose(series.reshape(4, 128)).shape
        (4, 4, 128)
    """

    def cost(self, length: int) -> float:
        return 8e-8 * length * min(self.modes, max(1, int(length).bit_length() - 3))

    def _fill(self, windows: Floats, out: Floats) -> None:
        from wpf_models.decompose.kernels.local_mean import product_functions

        product_functions(windows, self.modes, out)
        fill_remainder(windows, out)
