"""Local mean decomposition."""

from dataclasses import dataclass

from wpf_models.arrays import Floats
from wpf_models.decompose.batched import fill_remainder
from wpf_models.decompose.emd import Sifted


@dataclass(frozen=True)
class LMD(Sifted):
    """Product functions: each an envelope times a frequency-modulated carrier, found with moving averages."""

    def cost(self, length: int) -> float:
        return 8e-8 * length * min(self.modes, max(1, int(length).bit_length() - 3))

    def _fill(self, windows: Floats, out: Floats) -> None:
        from wpf_models.decompose.kernels.local_mean import product_functions

        product_functions(windows, self.modes, out)
        fill_remainder(windows, out)
