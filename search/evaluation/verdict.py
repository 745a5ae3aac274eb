"""The result in plain words."""

import math
from typing import Any

WORTH_DOUBLING = 0.3  # percent of the validation loss; a smaller gain seldom outlasts the folds that chose it
NEGLIGIBLE = 0.1  # percent of the error
OTHER_UNIT = 3.0  # a factor between two means
_USUAL_LEVELS = (0.01, 0.05, 0.1)
UNKNOWN_NOTICE = "It has no issue times, so its notice may be longer or shorter than ours."
LONGER_NOTICE = (
    "It has no issue times and trails persistence, so it was probably issued much earlier than ours, which is no fair "
    "test. State its notice, as in --baseline COLUMN@11:00 for a day-ahead forecast."
)


def gain_text(percent: float) -> str:
    """Format a gain with one decimal, or as many as it takes not to show it as zero."""
    decimals = -math.floor(math.log10(abs(percent))) if 0 < abs(percent) < 0.05 else 1
    return f"{percent + 0.0:.{decimals}f}"


def p_text(p_value: float) -> str:
    """Format a p-value with three decimals, without rounding it up to a usual significance level."""
    if p_value < 0.001:
        return "<0.001"
    return f"{min([p_value, *(level - 0.001 for level in _USUAL_LEVELS if p_value < level)]):.3f}"


def _chance(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_text(p_value)}"


def _evidence(test: dict[str, Any]) -> str:
    if test["skill"] is None:
        return "the errors cannot be compared" if test["p_value"] is None else "the comparison is with errors of zero"
    change = f"{gain_text(abs(test['skill']))}% {'lower' if test['skill'] > 0 else 'higher'}"
    words = f"{test.get('error', 'RMSE')} {change if test['skill'] else 'the same'}"
    if test["p_value"] is None:
        return f"{words}, but with too few independent errors"
    chance = _chance(test["p_value"])
    # A stored run may hold a bootstrap's interval, which can contradict its test.
    if test["low"] is None or (test["low"] <= 0 <= test["high"]) != (test["verdict"] == "unclear"):
        return f"{words}, {chance}"
    return f"{words}; 95% interval of the gain {gain_text(test['low'])}% to {gain_text(test['high'])}%, {chance}"


def heading(test: dict[str, Any]) -> str:
    """Return a few words to stand above the sentence of `against`."""
    if test["p_value"] is None:
        return "Not comparable" if test["skill"] is None else "Too little evidence"
    if test["verdict"] == "unclear":
        return "No clear difference"
    change = f"{'lower' if test['verdict'] == 'better' else 'higher'} {test.get('error', 'RMSE')}"
    return f"Clearly {change}" if test["skill"] is None else f"{gain_text(abs(test['skill']))}% {change}"


def against(test: dict[str, Any], baseline: str, subject: str = "The winner") -> str:
    if test["p_value"] is None:
        return f"{subject} cannot be tested against {baseline} ({_evidence(test)})."
    claim = {"better": "beats", "worse": "is worse than", "unclear": "is not clearly better or worse than"}
    return f"{subject} {claim[test['verdict']]} {baseline} ({_evidence(test)})."


def on_decomposition(test: dict[str, Any] | None, tried: bool) -> tuple[str, str]:
    """Return whether decomposition helped the winner: a short answer, and the sentence behind it."""
    if test is None:
        if tried:
            return "No", "Decomposition did not help: validation chose a winner without any."
        return "Not tested", "No forecaster with decomposition completed, so this run says nothing about it."
    if test["p_value"] is None:
        return "Too little evidence", f"Whether decomposition helped cannot be tested ({_evidence(test)})."
    answer, claim = {
        "better": ("Yes", "helped"),
        "worse": ("No, it did harm", "did harm"),
        "unclear": ("Not clearly", "made no clear difference"),
    }[test["verdict"]]
    if test["verdict"] != "unclear" and test["skill"] is not None and abs(test["skill"]) < NEGLIGIBLE:
        answer, claim = "Not noticeably", "made next to no difference"
    return answer, f"Decomposition {claim}, against the best ensemble without any ({_evidence(test)})."


def on_budget(scores: list[float]) -> dict[str, Any]:
    """Judge from the validation losses whether a larger budget would help. `more` is None if that is unknown."""
    if len(scores) < 2:
        return {"more": None, "text": "The search was too short to say whether a larger budget would help."}
    gain = 100 * (1 - scores[-1] / scores[-2]) if scores[-2] > 0 else 0.0
    change = f"lowered the validation loss by {gain:.2f}%" if gain >= 0.005 else "did not lower the validation loss"
    found = f"the second half of the search {change}"
    if gain >= WORTH_DOUBLING:
        return {"more": True, "text": f"A larger budget is likely to help: {found}. Go on with --resume."}
    return {"more": False, "text": f"A larger budget is unlikely to help much: {found}. More data or covariates may."}


def on_unit(ratio: float | None) -> str | None:
    """Return a sentence if a baseline's mean, over that of the measurements, suggests another unit."""
    if ratio is None or 1 / OTHER_UNIT < ratio < OTHER_UNIT:
        return None
    return f"Its mean is {ratio:.2g} times that of the measurements, so check its unit."


def seems_older(scores: dict[str, Any], vendor: dict[str, Any]) -> bool:
    """Return whether a baseline of unknown notice is worse than persistence, as a day-ahead one is an hour ahead."""
    return vendor["older_hours"] is None and (scores["metrics"][vendor["key"]]["skill"] or 0) < 0


def headline_test(scores: dict[str, Any]) -> str:
    """Return the key of the first baseline that is fairly compared, or else of persistence."""
    vendors = scores.get("baselines", ())
    fair = (each["key"] for each in vendors if not (seems_older(scores, each) or on_unit(each.get("mean_ratio"))))
    return next(fair, "persistence")


def against_vendor(scores: dict[str, Any], vendor: dict[str, Any], subject: str = "The winner") -> str:
    """Compare with one of the scores' `baselines`, and say how far the notice was equal."""
    sentence, older = (
        against(scores["tests"][vendor["key"]], f"the baseline {vendor['name']!r}", subject),
        vendor["older_hours"],
    )
    if unit := on_unit(vendor.get("mean_ratio")):
        return f"{sentence} {unit}"
    if older is None:
        return f"{sentence} {LONGER_NOTICE if seems_older(scores, vendor) else UNKNOWN_NOTICE}"
    return f"{sentence} Its forecasts were {older:.2g} h older on average." if older else sentence


def on_saving(vendor: dict[str, Any]) -> str | None:
    """Say what the bid saves on the vendor's own best simple bid."""
    if (saved := (costs := vendor.get("costs") or {}).get("saving")) is None:
        return None
    amount = f"{abs(saved['per_month']):,.0f}" if abs(saved["per_month"]) >= 100 else f"{abs(saved['per_month']):.3g}"
    evidence = [] if saved["share"] is None else [f"{abs(saved['share']):.1%} of its cost"]
    evidence.append("too few independent errors to test" if saved["p_value"] is None else _chance(saved["p_value"]))
    return (
        f"The bid costs {amount} a month {'less' if saved['per_month'] >= 0 else 'more'} than the best simple bid on "
        f"{vendor['name']!r} ({', '.join(evidence)})."
        + " That one was fitted on the span that is scored, which flatters it."
        * costs["bid_has_hindsight"]
    )


def vendor_sentences(scores: dict[str, Any], subject: str = "The winner") -> dict[str, str]:
    sentences = {}
    for vendor in scores.get("baselines", ()):
        sentences[vendor["key"]] = against_vendor(scores, vendor, subject)
        sentences |= {f"{vendor['key']}_saving": saved} if (saved := on_saving(vendor)) else {}
    return sentences


def verdict(scores: dict[str, Any], decomposition_tried: bool | None) -> dict[str, str]:
    """Return a sentence for each comparison, the headline first.

    `decomposition_tried` is None if there is no history to decompose.
    """
    tests = scores["tests"]
    sentences = vendor_sentences(scores) | {"persistence": against(tests["persistence"], "persistence")}
    headline = headline_test(scores)
    sentences = {headline: sentences[headline]} | sentences  # the headline comes first
    if decomposition_tried is not None:
        test = tests.get("ensemble_without_decomposition")
        _, sentences["decomposition"] = on_decomposition(test, decomposition_tried)
    if "twin" in tests:
        sentences["twin"] = against(
            tests["twin"], "its twin without decomposition", "On its own, the best decomposed forecaster"
        )
    if "frozen" in tests:
        sentences["frozen"] = against(tests["frozen"], "the frozen model", "The model as it would be run")
    if "power_curve" in tests:
        sentences["power_curve"] = against(tests["power_curve"], "the plain power curve")
    if "pooling" in tests:
        sentences["pooling"] = against(
            tests["pooling"], "forecasters trained site by site", "Training on all sites together"
        )
    return sentences
