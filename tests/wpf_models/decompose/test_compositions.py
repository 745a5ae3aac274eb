"""Decomposers that wrap others or choose from data."""

import math
from itertools import combinations

import numpy as np
import pytest
import pywt

from wpf_models.decompose import (
    CEEMDAN,
    DWT,
    EMD,
    MODWT,
    SSA,
    VMD,
    ATrous,
    AutoVMD,
    DropMode,
    Extended,
    Grouped,
    RecursiveVMD,
    Secondary,
    SSADenoise,
    WaveletDenoise,
)
from wpf_models.decompose.entropy import permutation_entropy, sample_entropy
from wpf_models.errors import DataError, SettingError


def test_the_default_secondary_is_three_db5_levels_on_the_first_mode_of_ceemdan(windows):
    first, both = CEEMDAN().decompose(windows[:2]), Secondary().decompose(windows[:2])
    np.testing.assert_array_equal(both[:, :4], DWT(3, "db5").decompose(first[:, 0]))
    np.testing.assert_array_equal(both[:, 4:], first[:, 1:])


@pytest.mark.parametrize("by", ["sample_entropy", "permutation_entropy"])
def test_when_chosen_by_entropy_then_the_irregular_component_is_split(by, tones):
    series = 5 * tones[0] + np.random.default_rng(0).normal(size=512)
    assert Secondary(SSA(2), EMD(2), by=by).fit(series, 256) == Secondary(SSA(2), EMD(2), 2)
    assert Secondary(DropMode(SSA(2), -1), EMD(2), by=by).fit(series, 256).component != 2


def test_discarded_components_keep_their_places_through_wrappers(power):
    assert Secondary(DropMode(VMD(3), -1), WaveletDenoise(), 1).discarded == (1, 4)
    assert Extended(SSADenoise(inner=DropMode(EMD(3), 1))).discarded == (0, 2)
    grouped = Grouped(DropMode(EMD(4), 1), 2).fit(power, 256)
    assert (grouped.members[0], grouped.discarded, grouped.components) == ((1,), (0,), 3)


@pytest.mark.parametrize("count", [2, 3])
def test_when_centres_alias_then_the_mode_count_stops(count):
    series = sum(np.sin(2 * np.pi * f * np.arange(2000)) for f in (0.03, 0.2, 0.37)[:count])
    assert AutoVMD().fit(series, 256) == VMD(count)


def test_when_children_are_easier_to_forecast_then_the_split_stays(power):
    t = np.arange(4000)
    series = sum(np.sin(2 * np.pi * f * t) for f in (0.02, 0.11, 0.24, 0.36))
    assert RecursiveVMD(1, judge="middles").fit(series, 256).splits
    assert not RecursiveVMD(1, 1, judge="middles").fit(series, 256).splits
    assert not RecursiveVMD().fit(np.random.default_rng(0).normal(size=4000), 128).splits


def test_when_the_remainder_is_too_irregular_then_it_is_discarded(power):
    assert RecursiveVMD(levels=1, threshold=0.8).fit(power, 128).discarded == (5,)
    assert RecursiveVMD(levels=1).fit(power, 128).discarded == ()
    assert RecursiveVMD(levels=1, threshold=0.1).fit(power, 128) == RecursiveVMD(levels=1, threshold=0.8).fit(
        power, 128
    )


@pytest.mark.parametrize(
    "chooser", [AutoVMD(), RecursiveVMD(), Grouped(), Secondary(EMD(), by="sample_entropy"), DropMode(AutoVMD())]
)
def test_when_choices_are_open_then_fit_is_needed_and_checks_its_data(chooser, windows, power):
    with pytest.raises(SettingError, match="Call fit"):
        chooser.decompose(windows)
    with pytest.raises(DataError, match="too few"):
        chooser.fit(power[:3], 256)
    with pytest.raises(DataError, match="NaN"):
        chooser.fit(np.append(power[:500], np.nan), 256)
    assert chooser.fit(power[:150], 256).decompose(windows[:1]).shape[2] == 256


@pytest.mark.parametrize("rule", ["soft", "hard"])
def test_wavelet_denoising_equals_pywavelets_thresholds(rule, windows):
    x = windows[0, :201]
    smooth, *details = pywt.wavedec(x, "db4", level=2)
    limit = np.median(np.abs(details[-1])) / 0.67448975 * math.sqrt(2 * math.log(201))
    clean = pywt.waverec([smooth, *(pywt.threshold(detail, limit, rule) for detail in details)], "db4")[:201]
    np.testing.assert_allclose(WaveletDenoise(rule=rule).decompose(x[None])[0], [x - clean, clean], atol=1e-4)


@pytest.mark.parametrize("denoiser", [WaveletDenoise(3), SSADenoise(2)], ids=repr)
def test_denoising_brings_a_noisy_tone_closer(denoiser, tones):
    noisy = tones[2] + np.random.default_rng(0).normal(0, 0.3, 512)
    assert np.std(denoiser.decompose(noisy[None])[0, 1] - tones[2]) < 0.15


def test_groups_are_sums_of_components_with_similar_entropy(tones):
    series = 9 * tones[1] + np.random.default_rng(0).normal(size=512)
    grouped = Grouped(SSA(2), 2).fit(series, 256)
    assert grouped.members == ((0, 1), (2,))
    parts = SSA(2).decompose(series[None])[0]
    np.testing.assert_array_equal(grouped.decompose(series[None])[0], [parts[0] + parts[1], parts[2]])


def test_entropies_follow_their_definitions(power):
    x = power[:90]

    def matches(run):
        return sum(
            np.abs(x[i : i + run] - x[j : j + run]).max() <= 0.2 * x.std() for i, j in combinations(range(88), 2)
        )

    assert sample_entropy(x) == pytest.approx(-math.log(matches(3) / matches(2)))
    bits = -(2 * 0.4 * math.log(0.4) + 0.2 * math.log(0.2))
    assert permutation_entropy(np.array([4, 7, 9, 10, 6, 11, 3])) == pytest.approx(bits / math.log(6))
    assert permutation_entropy(np.arange(9)) == sample_entropy(np.ones(9)) == 0


@pytest.mark.parametrize(
    ("method", "tail"), [("none", []), ("constant", [31, 31]), ("mirror", [30, 29]), ("linear", [32, 33])]
)
def test_an_extension_continues_the_window_and_is_cut_off(method, tail):
    ramp, inner = np.arange(32.0), DWT(1, "db2")
    expected = inner.decompose(np.append(ramp, tail)[None])[:, :, :32]
    np.testing.assert_allclose(Extended(inner, method, 2).decompose(ramp[None]), expected, atol=1e-12)


def test_when_extended_by_autoregression_then_the_newest_values_distort_less(tones):
    batch = np.lib.stride_tricks.sliding_window_view(tones[:2].sum(axis=0), 256)[:40]
    errors = [np.abs(d.decompose(batch)[:, 0, -1] - tones[0, 255:295]).mean() for d in (VMD(2), Extended(VMD(2)))]
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Secondary(MODWT()), "sum to the input"),
        (lambda: Secondary(EMD(2), component=3), "from -3 to 2"),
        (lambda: Secondary(WaveletDenoise()), "discards"),
        (lambda: DropMode(SSADenoise(), 1), "nothing to forecast"),
        (lambda: Extended(ATrous()), "only the past"),
        (lambda: SSA(8, 8), "fewer than its lags"),
        (lambda: CEEMDAN(backend="reference", variant="torres"), "numba"),
    ],
)
def test_when_a_combination_makes_no_sense_then_it_is_refused(make, message):
    with pytest.raises(SettingError, match=message):
        make()
