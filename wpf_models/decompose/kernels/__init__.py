"""The hot loops. Importing this package imports numba, so decomposers import it only when they run."""

from wpf_models.optimize.compiled import kernel, summing_kernel, workspace

__all__ = ["kernel", "summing_kernel", "workspace"]
