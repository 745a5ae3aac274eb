"""A paragraph for a paper's methods section, made from what the study did."""

from collections.abc import Iterable

from search.study.cases import Case
from search.study.entries import LEAKS, UNCHECKED, Entry, study_versions
from search.study.output.tables import one_line
from search.study.parameters import inputs_text, parameters_of
from search.study.plan import Plan
from wpf_models.data import format_duration
from wpf_models.metrics import MAPE_FLOOR, PINBALL

_DIGITS = 12  # of a fingerprint; study.json has them all


def _listed(words: Iterable[object]) -> str:
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def _data(case: Case) -> str:
    series, task = case.series, case.series.task
    start, trained, first = (series.time(row) for row in (0, case.training_end - 1, case.holdout[0] + task.latency))
    weights = f", {len(case.validation):,} origins for weights" * bool(len(case.validation))
    return (
        f"{case.data} ({task.target}, in steps of {format_duration(task.step)}; trained on {start:%Y-%m-%d %H:%M} to "
        f"{trained:%Y-%m-%d %H:%M}{weights}, first origin {first:%Y-%m-%d %H:%M}; SHA-256 {case.fingerprint[:_DIGITS]})"
    )


def methods_paragraph(plan: Plan, entries: list[Entry], ranked: bool) -> str:
    design, cases = plan.design, {case.data: case for case in reversed(plan.cases)}
    entered = [entry for entry in entries if entry.contender.ablates is None]
    sentences = [
        f"We compared {len(entered)} contenders, persistence among them, on "
        f"{_listed(map(_data, reversed(cases.values())))}.",
        f"At the horizon{'s' * (len(design.horizons) > 1)} {_listed(design.horizons)}, all forecast from the same "
        f"holdout origins, with the seed{'s' * (len(design.seeds) > 1)} {_listed(design.seeds)}"
        + ("; losses were averaged over the seeds." if len(design.seeds) > 1 else "."),
    ]
    for entry in entered:
        if (parameters := parameters_of(entry.contender).rstrip(".")) and not entry.contender.twin_of:
            inputs = f" Its inputs, with their numbers of columns, were {inputs_text(entry.inputs)}." * bool(
                entry.inputs
            )
            sentences.append(f"{entry.name} was: {parameters}.{inputs}")
    if PINBALL in design.metrics:
        sentences.append(
            "The pinball loss is the mean over the deciles. A forecaster whose learner fits no quantiles took those of "
            "its training errors."
        )
        points = [entry.name for entry in entered if not entry.quantiles]
        sentences.append(f"These gave no quantiles, so their forecast stood for every decile: {'; '.join(points)}.")
    if refitted := [entry.name for entry in entered if entry.contender.refits]:
        sentences.append(f"Fitting was repeated in the holdout for {_listed(refitted)}.")
    if "mape" in design.metrics:
        sentences.append(f"MAPE's divisor was at least {MAPE_FLOOR:.0%} of capacity.")
    sentences.append(
        f"Intervals of errors come from a circular block bootstrap. We tested {design.loss} errors at the "
        f"{100 * design.level:g}% level by Diebold and Mariano's test, with the long-run variance taken from the "
        "slowest cosines to allow for overlapping forecasts, and with Holm's correction for each table. "
        "Intervals of skill and of changes in error invert that test, uncorrected, by Fieller's method; where that "
        "gave no bounds, the test's statistic gave the standard error of the log ratio. The model "
        "confidence set is that of Hansen, Lunde and Nason with the range statistic, whose distribution came from "
        "random rotations of those cosines."
    )
    if ranked:
        sentences.append(
            "Ranks across data sets were tested by Friedman's and Nemenyi's tests, with their variance scaled by the "
            "design effect of data sets that overlap in time. Where data sets are pooled, the losses of each were "
            "divided by persistence's, and those of the same time were summed into one observation."
        )
    if leaking := [entry.name for entry in entered if entry.leak == LEAKS]:
        sentences.append(f"These read values measured after the origin, and were not ranked: {'; '.join(leaking)}.")
    if unchecked := [entry.name for entry in entered if entry.leak == UNCHECKED]:
        sentences.append(f"These could not be checked for leaks: {'; '.join(unchecked)}.")
    if failed := [entry.name for entry in entered if entry.failures]:
        sentences.append(f"These failed at least once, and were left out there: {'; '.join(failed)}.")
    sentences += dict.fromkeys(note for case in plan.cases for note in case.notes)
    software = (f"{name} {version}" for name, version in study_versions(entries).items())
    sentences.append(f"The software was {_listed(software)}.")
    return one_line(" ".join(sentences))
