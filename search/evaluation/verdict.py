"""The result in plain words."""

from typing import Any

WORTH_DOUBLING = 0.3  # percent of the validation loss; a smaller gain seldom outlasts the folds that chose it


def _evidence(test: dict[str, Any]) -> str:
    if test["skill"] is None:
        return "the errors cannot be compared"
    words = f"{test.get('error', 'RMSE')} {abs(test['skill']):.1f}% {'lower' if test['skill'] >= 0 else 'higher'}"
    if test["low"] is None or test["p_value"] is None:
        return f"{words}, but with too few independent errors"
    chance = "p < 0.001" if test["p_value"] < 0.001 else f"p = {test['p_value']:.3f}"
    return f"{words}; 95% interval of the gain {test['low']:.1f}% to {test['high']:.1f}%, {chance}"


def against(test: dict[str, Any], rival: str, subject: str = "The winner") -> str:
    if test["p_value"] is None:
        return f"{subject} cannot be tested against {rival} ({_evidence(test)})."
    claim = {"better": "beats", "worse": "is worse than", "unclear": "is not clearly better or worse than"}
    return f"{subject} {claim[test['verdict']]} {rival} ({_evidence(test)})."


def on_decomposition(test: dict[str, Any] | None, tried: bool) -> str:
    if test is None:
        if tried:
            return "Decomposition did not help: validation chose a winner without any."
        return "No forecaster with decomposition completed, so this run says nothing about it."
    if test["p_value"] is None:
        return f"Whether decomposition helped cannot be tested ({_evidence(test)})."
    claim = {"better": "helped", "worse": "did harm", "unclear": "made no clear difference"}[test["verdict"]]
    return f"Decomposition {claim}, against the best ensemble without any ({_evidence(test)})."


def on_budget(scores: list[float]) -> dict[str, Any]:
    """From the ensemble's validation loss as the search doubled in length. `more` is None if that cannot be told."""
    if len(scores) < 2:
        return {"more": None, "text": "The search was too short to say whether a larger budget would help."}
    gain = 100 * (1 - scores[-1] / scores[-2]) if scores[-2] > 0 else 0.0
    found = f"the second half of the search lowered the validation loss by {max(gain, 0):.2f}%"
    if gain >= WORTH_DOUBLING:
        return {"more": True, "text": f"A larger budget is likely to help: {found}. Go on with --resume."}
    return {"more": False, "text": f"A larger budget is unlikely to help much: {found}. More data or covariates may."}


def verdict(tests: dict[str, Any], baseline: str | None, decomposition_tried: bool | None) -> dict[str, str]:
    """`decomposition_tried` is None where there is no history to decompose."""
    sentences = {"persistence": against(tests["persistence"], "persistence")}
    if decomposition_tried is not None:
        sentences["decomposition"] = on_decomposition(tests.get("ensemble_without_decomposition"), decomposition_tried)
    if "twin" in tests:
        sentences["twin"] = against(tests["twin"], "its twin without decomposition", "The best decomposed forecaster")
    if "frozen" in tests:
        sentences["frozen"] = against(tests["frozen"], "the frozen model", "The model as it would be run")
    if "power_curve" in tests:
        sentences["power_curve"] = against(tests["power_curve"], "the plain power curve")
    if "pooling" in tests:
        sentences["pooling"] = against(
            tests["pooling"], "forecasters trained site by site", "Training on all sites together"
        )
    if "baseline" in tests:
        sentences["baseline"] = against(tests["baseline"], f"the baseline {baseline!r}")
    return sentences
