"""The baselines that the winner is compared with on the holdout. They are chosen from validation forecasts alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from search.ensemble.selection import POWER_CURVE, Fresh, Rescore, Selection, Selector, Winner
from search.store.trials import Trial, candidates, ranked
from search.tuning.budget import Allowance
from search.tuning.twins import leading_twins, twin_of

STAGE = "after "  # begins the name of a stage among the selections
TWIN = -4  # the trial number of a twin that the search did not run


@dataclass(frozen=True)
class Stage:
    """The ensemble that the search would have given after fewer trials."""

    name: str  # among the selections, if the holdout scores it
    trials: int
    seconds: float
    selection: Selection


class Baselines:
    """`selections` holds the winner, and the baselines whose holdout fits keep within the allowance beside it."""

    def __init__(self, selector: Selector, winner: Winner, trials: Sequence[Trial], allowance: Allowance) -> None:
        if selector.scorer.problem.sample_of is not None and allowance.deadline is not None:
            allowance = replace(allowance, seconds=winner.seconds)  # in a large fleet, each baseline costs many trials
        self._selector, self._winner, self._allowance, self._spent = selector, winner, allowance, winner.seconds
        self._ended, self._trials = [trial for trial in trials if trial.status != "stopped"], ranked(trials)
        self._plain = ranked(trial for group in selector.plain(self._trials) for trial in group)
        self._costs = {trial.number: trial.holdout_seconds for trial in (*self._trials, *self._plain)}
        self._costs |= {trial.number: 0.0 for trial in winner.selection.members}
        self.selections = {"winner": winner.selection}

    @property
    def _affordable(self) -> float:
        return self._allowance.for_baseline(self._spent)

    def _add(self, name: str, selection: Selection) -> None:
        self.selections[name] = selection
        self._spent += sum(self._costs.get(trial.number, 0) for trial in selection.members)
        self._costs |= {trial.number: 0.0 for trial in selection.members}

    def add_pooling(self) -> None:
        """For a joint search, add an ensemble of pooled members and one of members that are fitted by site."""
        if not self._selector.scorer.problem.joint:
            return
        for name, pooled in (("pooled", True), ("single_site", False)):
            trials = [trial for trial in self._trials if trial.pooled == pooled]
            if pool := candidates(trials, self._selector.policy.candidates):
                seconds = max(self._affordable / (2 if pooled else 1), self._costs[pool[0].number])
                allowance = Allowance(seconds, self._allowance.deadline)
                max_members = self._selector.policy.pooling_members
                self._add(name, self._selector.ensemble(pool, ["mean"], self._costs, allowance, max_members))

    def add_singles(self) -> None:
        """Add the power curve, the best forecaster without decomposition and the best of all, where they apply."""
        selector, problem = self._selector, self._selector.scorer.problem
        if problem.task.known_names and (problem.task.weather_only or problem.joint):
            self._add("power_curve", selector.single(selector.baseline(POWER_CURVE)))
        bests = ("best_without_decomposition", self._plain[0]), ("best_pipeline", self._trials[0])
        for name, best in bests[1:] if problem.task.weather_only else bests:
            # Skip one that is too costly. A cheaper one in its place would make the name untrue.
            if self._costs[best.number] <= self._affordable:
                self._add(name, selector.single(best))

    def _undecomposed(self, methods: Sequence[str], rescore: Rescore) -> Selection:
        """Choose an ensemble without decomposition in the same way as the winner.

        Otherwise the verdict would credit decomposition with the gain from averaging or from fresh folds.
        """
        selector, winner = self._selector, self._winner.selection
        same_method, max_members = winner.method != "single", self._winner.max_members

        def best_of(pool: list[Trial], fresh: Fresh | None) -> Selection:
            allowance = Allowance(self._affordable, self._allowance.deadline)
            offered = [winner.method] if same_method else methods
            return selector.ensemble(pool, offered, self._costs, allowance, max_members, not same_method, fresh)

        baseline = best_of(self._plain, None)
        if winner.fresh is None:
            return baseline
        unscored = [trial for trial in baseline.members if trial.number not in winner.fresh.forecasts]
        seconds = sum(trial.holdout_seconds for trial in unscored)
        if seconds + sum(self._costs[trial.number] for trial in baseline.members) > self._affordable:
            return baseline
        fresh = selector.extended(winner.fresh, unscored, rescore)
        self._spent += seconds
        finalists = [trial for trial in self._plain if trial.number in fresh.forecasts]
        return best_of(finalists, fresh) if finalists else baseline

    def add_undecomposed(self, methods: Sequence[str], rescore: Rescore) -> None:
        """Add what shows whether decomposition helps: an ensemble without it, and the best decomposed trial's twin."""
        selector, costs = self._selector, self._costs
        if any(trial.decomposed for trial in self._winner.selection.members):
            self._add("ensemble_without_decomposition", self._undecomposed(methods, rescore))
        for pair in leading_twins(self._trials)[:1]:
            # A twin that the search did not run is not tuned, and has no validation score.
            twin = pair.tuned or Trial(number=TWIN, status="complete", description=twin_of(pair.decomposed.description))
            if (
                costs[pair.decomposed.number] + costs.get(twin.number, pair.decomposed.holdout_seconds)
                <= self._affordable
            ):
                self._add("best_decomposed", selector.single(pair.decomposed))
                self._add("twin", selector.single(twin))

    def add_stages(self, timed: bool) -> list[Stage]:
        """Return the ensembles after shares of the time if `timed`, or else of the trials. Add the affordable ones."""
        ended, winner, policy, stages = self._ended, self._winner, self._selector.policy, []
        if len(ended) < policy.stages.min_trials:
            return []
        for share in policy.stages.shares:
            earlier = ended[: int(share * len(ended))]
            earlier = [trial for trial in ended if trial.elapsed <= share * ended[-1].elapsed] if timed else earlier
            if pool := candidates(ranked(earlier), policy.candidates):
                selection = self._selector.ensemble(
                    pool,
                    [winner.selection.method],
                    self._costs,
                    Allowance(),
                    winner.max_members,
                    must_beat_single=False,
                )
                stages.append(Stage(f"{STAGE}{share}", len(earlier), earlier[-1].elapsed, selection))
        for stage in reversed(stages):
            if (
                sum(self._costs[trial.number] for trial in stage.selection.members)
                <= self._allowance.seconds - self._spent
            ):
                self._add(stage.name, stage.selection)
        # The stages had no fresh folds, so the winner's score from before its fresh folds is the comparable one.
        last = replace(winner.selection, score=winner.first_score)
        return [*stages, Stage("winner", len(ended), ended[-1].elapsed, last)]
