"""What every registered decomposer must do, on every backend."""

import dataclasses
import pickle

import numpy as np
import pytest

from wpf_models.decompose import DECOMPOSERS, CausalFilter, build
from wpf_models.errors import DataError, SettingError


def descriptions():
    for name, kind in DECOMPOSERS.items():
        fields = {field.name for field in dataclasses.fields(kind)}
        quick = {"name": name} | ({"trials": 3} if "trials" in fields else {})
        yield pytest.param(quick, id=name)
        if "backend" in fields:
            yield pytest.param(quick | {"backend": "reference", "modes": 2}, id=f"{name}-reference")
    nested = {
        "torres": {"name": "ceemdan", "variant": "torres", "trials": 3},
        "tree": {"name": "recursive_vmd", "judge": "middles", "threshold": 0.9, "levels": 2},
        "by-entropy": {"name": "secondary", "first": "emd", "second": "vmd_auto", "by": "sample_entropy"},
        "denoised-groups": {"name": "grouped", "inner": {"name": "ssa_denoise", "inner": "vmd_auto"}},
        "linear": {"name": "extended", "inner": "dwt", "method": "linear"},
    }
    yield from (pytest.param(description, id=label) for label, description in nested.items())


@pytest.fixture(scope="module", params=list(descriptions()))
def unfitted(request):
    return build(request.param)


@pytest.fixture(scope="module")
def decomposer(unfitted, power):
    return unfitted.fit(power[:3000], 128)


def assert_sound(decomposer, window):
    parts = decomposer.decompose(window[None])[0]
    size = np.abs(window).max()
    assert parts.shape == (decomposer.components, len(window))
    assert parts.dtype == np.float64
    assert np.abs(parts).max() <= 5 * size
    if decomposer.additive:
        np.testing.assert_allclose(parts.sum(axis=0), window, rtol=0, atol=1e-12 * size)
    return parts


def test_when_fitted_then_it_is_frozen_named_by_its_repr_and_within_its_bound(unfitted, decomposer, power):
    assert decomposer.fitted
    assert 1 <= decomposer.components <= unfitted.components
    assert set(decomposer.discarded) < set(range(decomposer.components))
    assert repr(unfitted.fit(power[:3000].copy(), 128)) == repr(decomposer)
    assert "np." not in repr(decomposer)
    assert decomposer.fit(power[5000:8000], 128) == decomposer
    assert {pickle.loads(pickle.dumps(decomposer))} == {decomposer}
    assert 0 < unfitted.cost(128) < unfitted.cost(1024)
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(decomposer, dataclasses.fields(decomposer)[0].name, 1)


@pytest.mark.parametrize("length", [128, 101])
def test_when_the_batch_changes_then_a_window_gives_the_same_bits(decomposer, windows, length):
    slow = getattr(decomposer, "backend", "") == "reference"
    batch = np.ascontiguousarray(windows[: 2 if slow else 19, :length])
    before = batch.copy()
    together = decomposer.decompose(batch)
    np.testing.assert_array_equal(batch, before)
    np.testing.assert_array_equal(together, [decomposer.decompose(window[None])[0] for window in batch])
    if not slow:
        crowd = np.asfortranarray(np.vstack([np.zeros((150, length)), 1e6 * batch, batch[::-1]]))
        np.testing.assert_array_equal(decomposer.decompose(crowd)[: -len(batch) - 1 : -1], together)


def test_when_a_window_is_awkward_then_its_components_are_sound(decomposer, power):
    real, ramp = power[300:400], np.arange(100.0)
    assert not assert_sound(decomposer, np.zeros(100)).any()
    for window in (
        np.full(100, 8200.1),
        ramp**2,
        -ramp,
        np.concatenate([np.zeros(30), real[:20], np.full(30, 8200.0), real[20:30], np.zeros(10)]),
        np.clip(3 * real - 6000, 0, 8200),
        1.0 * (ramp == 99),
        ramp % 2,
        1e9 + real / 1000,
    ):
        assert_sound(decomposer, window)


def test_when_the_unit_is_tiny_or_huge_then_the_components_scale(decomposer, power):
    window = power[300:400] / power[300:400].std()
    usual = assert_sound(decomposer, window)
    for unit in (1e-6, 1e9):
        np.testing.assert_allclose(assert_sound(decomposer, window * unit) / unit, usual, atol=0.03)


def test_when_values_are_integers_or_read_only_then_they_count_as_floats(decomposer, power):
    integers = power[None, 300:400].astype(np.int16)
    floats = integers.astype(float)
    floats.flags.writeable = False
    np.testing.assert_array_equal(decomposer.decompose(integers), decomposer.decompose(floats))


def test_when_the_length_is_odd_then_the_newest_value_moves_more_than_the_remainder(decomposer, power):
    window = power[300:401]
    moved = assert_sound(decomposer, np.append(window[:-1], window[-1] + 3000)) - assert_sound(decomposer, window)
    assert np.abs(moved[:-1, -1]).max() > 1


def test_when_windows_are_short_then_check_and_decompose_agree(unfitted, power):
    for length in (0, 1, 3, 5, 16, 17):
        try:
            unfitted.check(length)
        except SettingError:
            with pytest.raises(SettingError):
                unfitted.fit(power[:200], length).decompose(power[None, :length])
        else:
            assert_sound(unfitted.fit(power[:200], length), power[:length])


def test_when_the_window_is_a_whole_series_then_it_works(decomposer, power):
    assert_sound(decomposer, power[: 601 if getattr(decomposer, "backend", "") == "reference" else 5001])


def test_when_training_data_is_constant_then_fit_still_works(unfitted, power):
    assert_sound(unfitted.fit(np.zeros(200), 100), power[:100])


def test_when_there_are_no_windows_then_there_are_no_results(decomposer):
    assert decomposer.decompose(np.empty((0, 128))).shape == (0, decomposer.components, 128)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_when_a_value_is_not_finite_then_the_error_says_so(decomposer, windows, bad):
    windows[1, 7] = bad
    with pytest.raises(DataError, match="NaN or infinity"):
        decomposer.decompose(windows)
    if isinstance(decomposer, CausalFilter):
        with pytest.raises(DataError, match="NaN or infinity"):
            decomposer.filter(windows[1])


def test_when_any_parameter_is_nonsense_then_the_error_names_it(unfitted):
    for field in dataclasses.fields(unfitted):
        for nonsense in ("nonsense", -1000, np.nan, True, [1]):
            with pytest.raises(SettingError, match=field.name):
                dataclasses.replace(unfitted, **{field.name: nonsense})
