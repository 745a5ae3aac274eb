"""What a driver can do with Ray."""

import math
import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from cluster.cache import SharedCache
from cluster.errors import ClusterFailure
from cluster.protocol import Job, JobScheduler, Outcome, TuneOptions

if TYPE_CHECKING:
    from cluster.trials.pool import Pool

Result = TypeVar("Result")


class Session:
    """Made by `connect`. Workers stay warm from call to call, and keep their CPUs until the session ends."""

    def __init__(
        self,
        pool: "Pool",
        workers: int | None,
        packages: Sequence[str],
        modules: Sequence[str],
        preload: Sequence[str] = (),
        parts: Callable[[], int] | None = None,
    ) -> None:
        self._pool = pool
        self._workers = workers
        self._packages, self._modules, self._preload = list(packages), list(modules), list(preload)
        self._caches: list[SharedCache] = []
        self._opened: list[Session] = []  # its parts
        self._parts = parts

    @property
    def workers(self) -> int:
        """How many trials can run at once. It grows as nodes join."""
        return math.ceil(self._all_workers() / self._divisor())

    def _divisor(self) -> int:
        return 1 if self._parts is None else max(self._parts(), 1)

    def _all_workers(self) -> int:
        return max(1, min(self._pool.cpus, self._workers or self._pool.cpus))

    def part(self, parts: Callable[[], int]) -> "Session":
        """A session for another thread, with an equal share among `parts()` of the workers and of a cache's bytes."""
        self._opened.append(Session(self._pool, self._workers, self._packages, self._modules, self._preload, parts))
        return self._opened[-1]

    @property
    def waited(self) -> float:
        """Seconds so far in which there were jobs to run, and a joined cluster gave no worker."""
        return self._pool.waited

    def share(self, value: object) -> Any:
        """Put `value` in the object store, from where it travels once to each node. Its arrays arrive read-only."""
        import ray

        return ray.put(value)

    def cache(self, max_bytes: int) -> SharedCache:
        """Return a cache of arrays for all workers. It lasts from its `open` until its `close` or the session's end."""
        cache = SharedCache(max_bytes // self._divisor())
        self._caches.append(cache)
        return cache

    def run_trials(
        self,
        work: Callable[[Any, Any], Iterable[Any]],
        shared_handle: Any,
        scheduler: JobScheduler,
        *,
        time_limit: float | None = None,
        on_poll: Callable[[], None] | None = None,
        tune: TuneOptions | None = None,
    ) -> None:
        """Run the generator `work(shared, payload)` for each of the scheduler's jobs, on the warm workers or on Tune.

        `on_poll` is called several times a second.
        """
        if tune is None:
            self._run(work, shared_handle, scheduler, time_limit, self._wanted, on_poll)
            return
        from cluster.trials.on_tune import run_on_tune

        self._pool.close()  # Tune's actors need its CPUs
        run_on_tune(work, shared_handle, scheduler, tune, self._needs(), self.workers, time_limit, on_poll)

    def map(
        self,
        function: Callable[[Any, Any], Result],
        shared_handle: Any,
        payloads: Iterable[Any],
        *,
        gpu: Callable[[Any], bool] = lambda payload: False,
    ) -> list[Result]:
        """`function(shared, payload)` for each payload, in parallel. The first exception is raised here.

        `gpu` tells which payloads ask for a GPU.
        """
        collector = _Collector([Job(key, payload, gpu(payload)) for key, payload in enumerate(payloads)])
        if collector.results:
            self._run(partial(_call, function), shared_handle, collector, None, self._all_workers, None)
        return collector.results

    def _run(
        self,
        work: Any,
        shared: Any,
        scheduler: JobScheduler,
        limit: float | None,
        size: Callable[[], int],
        on_poll: Any,
    ) -> None:
        from cluster.trials.run import Run

        # A part leaves the requests for more workers standing: the other parts still want them.
        needs, size = self._needs(), size if self._parts is None else self._wanted
        Run(self._pool, needs, size, lambda: self.workers, work, shared, scheduler, limit, on_poll).run()
        if self._parts is None:
            self._pool.resize(self._all_workers(), needs)

    def _wanted(self) -> int:
        """With no number given, ask for more than the cluster has: an autoscaler grows to meet what is waiting."""
        if self._pool.private:
            return self._all_workers()
        return self._workers or self._pool.cpus + max(2, self._pool.cpus // 4)

    def _needs(self) -> dict[str, Any]:
        from cluster.trials.worker import needs_of_driver

        # A private Ray runs the driver's own interpreter.
        packages = [] if self._pool.private else self._packages
        return needs_of_driver(packages, self._modules, self._preload, self._pool.from_ray)

    def _open(self) -> None:
        from cluster.joining import check_nodes

        needs = self._needs()
        if self._modules or not self._pool.private:
            check_nodes(needs, self._pool.options)
        self._pool.resize(self._all_workers(), needs)

    def _close(self) -> None:
        for cache in self._caches:
            cache.close()
        for session in self._opened:
            session._close()


def _call(function: Callable[[Any, Any], Any], shared: Any, payload: Any) -> Iterator[tuple[Any, Exception | None]]:
    from ray import cloudpickle

    try:
        result = function(shared, payload)
    except Exception as error:
        error.add_note(f"On the worker:\n{traceback.format_exc()}")
        try:
            pickle.loads(cloudpickle.dumps(error))
        except Exception:
            raise error from None  # it cannot travel, so it is reported as text
        yield None, error
    else:
        yield result, None


class _Collector:
    """The scheduler of `map`."""

    def __init__(self, jobs: list[Job]) -> None:
        self.results: list[Any] = [None] * len(jobs)
        self._jobs = iter(jobs)

    def next_job(self) -> Job | None:
        return next(self._jobs, None)

    def on_step(self, key: int, index: int, step: Any) -> bool:
        self.results[key], error = step
        if error is not None:
            raise error
        return False

    def on_end(self, key: int, outcome: Outcome) -> None:
        if outcome.status == "failed":
            raise ClusterFailure(f"Task {key + 1} of {len(self.results)} failed on Ray: {outcome.reason}.")

    def should_stop(self) -> bool:
        return False
