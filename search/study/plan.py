"""The units of work behind each contender, and the keys under which their results are stored."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

from search.store.code import code_digests
from search.study.cases import Case
from search.study.contenders import Contender, Forecaster, Function, Imported, Pipeline, Search, import_paths
from search.study.design import Design
from search.study.folder import digest
from search.study.forecasting import Unit, config_of
from search.study.sharing import costly_stage
from spaces import from_python
from wpf_models.errors import SettingError
from wpf_models.forecaster.config import ForecasterConfig
from wpf_models.metrics import PINBALL
from wpf_models.objects import Bundle
from wpf_models.storage.libraries import DISTRIBUTIONS, versions


def modules_of(method: Forecaster | Function) -> list[str]:
    paths = [method.path] if isinstance(method, Function) else import_paths(method.description)
    return [module for path in paths for module in from_python.modules_of(path)]


class Plan:
    def __init__(self, design: Design, cases: list[Case]) -> None:
        self.design, self.cases = design, cases
        self._installed = versions(*DISTRIBUTIONS.keys() - {"ray"})  # an upgrade invalidates the stored results
        for contender in design.contenders:
            if isinstance(contender.method, Pipeline):
                for member in contender.method.members:
                    if member.refit:
                        for case in cases:
                            try:
                                case.span("refit", str(member.refit))
                            except SettingError as error:
                                raise SettingError(f"The contender {contender.name!r}: {error}") from error

    @cached_property
    def code(self) -> dict[str, str]:
        """A digest of each module that the study names, so that editing one makes its forecasts anew."""
        owned = (own for contender in self.design.contenders for own in contender.own_code)
        return code_digests(name for own in owned for name in modules_of(own))

    def _unit(self, method: Forecaster | Function, case: int, seed: int, **mode: bool) -> Unit:
        seed = 0 if isinstance(method, Function) and "seed" not in method.takes else seed
        code = [self.code[name] for name in modules_of(method)]
        if PINBALL in self.design.metrics and isinstance(method, Forecaster) and "check" not in mode:
            mode["quantiles"] = True
        key = digest(self.cases[case].key, asdict(method), seed, mode, code, self._installed)
        return Unit(key, case, method, seed, objects=Bundle(from_python.object_names(asdict(method))), **mode)

    def checks(self, contender: Contender) -> list[Unit]:
        """Return the units that check a contender for leaks: on the first case of each file, at each horizon."""
        firsts = {(case.file, case.horizon): number for number, case in reversed(list(enumerate(self.cases)))}
        owned = [] if contender.leaks else contender.own_code
        return [self._unit(own, case, self.design.seeds[0], check=True) for own in owned for case in firsts.values()]

    def units(self, contender: Contender, case: int, seed: int, leaks: bool) -> list[Unit]:
        if isinstance(method := contender.method, Function):
            return [self._unit(method, case, seed, sees_future=leaks)]
        return [self._unit(member, case, seed) for member in method.members] if isinstance(method, Pipeline) else []

    def search_key(self, contender: Contender, case: int, seed: int) -> str:
        search = contender.method
        assert isinstance(search, Search)
        code = [self.code[name] for own in contender.own_code for name in modules_of(own)]
        options = {key: value for key, value in search.options.items() if key != "space"}
        options |= {"quantiles": True} if PINBALL in self.design.metrics else {}
        return digest(self.cases[case].key, options, search.space, seed, code, self._installed)

    def jobs(self, units: list[Unit]) -> list[list[Unit]]:
        """Group the units that share a costly decomposition, and put the costliest groups first."""
        groups: dict[object, list[Unit]] = {}
        costs: dict[object, float] = {}
        for unit in units:
            group: object = unit.key
            if isinstance(unit.method, Forecaster) and not unit.check:
                config = config_of(unit.method, unit.seed)
                if isinstance(config, ForecasterConfig) and (stage := costly_stage(config.decomposer)):
                    group = unit.case, repr(stage), config.window, config.sampling
                    costs[group] = stage.cost(256) * len(self.cases[unit.case].origins)
            groups.setdefault(group, []).append(unit)
        return [groups[group] for group in sorted(groups, key=lambda group: -costs.get(group, 0.0))]

    def describe(self) -> dict[str, Any]:
        """Return all that the study depends on, in builtins."""

        def method(contender: Contender) -> Any:
            found = contender.method
            return found and ({"column": found.column} if isinstance(found, Imported) else asdict(found))

        def data(case: Case) -> dict[str, Any]:
            series, latency = case.series, case.series.task.latency
            first, last = (series.time(row + latency).isoformat() for row in case.holdout[[0, -1]])
            return {
                "data": case.data,
                "horizon": case.horizon,
                "target": series.task.target,
                "sha256": case.fingerprint,
                "trained_from": series.time(0).isoformat(),
                "trained_until": series.time(case.training_end - 1).isoformat(),
                "validation_origins": len(case.validation),
                "first_origin": first,
                "last_origin": last,
                "origins": len(case.holdout),
                "key": case.key,
            }

        design = self.design
        settings = ("title", "leads", "seeds", "metrics", "loss", "level", "reference", "pairs")
        return {name: getattr(design, name) for name in settings} | {
            "cases": [data(case) for case in self.cases],
            "contenders": {each.name: {"leaks": each.leaks, "method": method(each)} for each in design.contenders},
            "modules": self.code,
            "installed": self._installed,
        }
