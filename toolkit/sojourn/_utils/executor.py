"""Where tasks run: on threads, in processes or on a Dask cluster.

Results come in the tasks' order, so no sum depends on who worked what out, or when.
"""

import os
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import lru_cache, partial
from itertools import chain, islice
from typing import Any, TypeVar

from sojourn._utils.checks import whole
from sojourn._utils.registers import Registered
from sojourn._utils.shell import how_to_install
from sojourn.errors import InputError
from sojourn.version import __version__

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

_MAX_WAITING_PER_WORKER, _MAX_SECONDS_FOR_WORKERS = 4, 60
# Each process has a core to itself, so its libraries must not start threads of their own.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Executor:
    """A runner of tasks. This base class runs each in turn, in the calling thread."""

    #: Whether tasks see copies, and so must return all that they find.
    is_remote = False
    workers = 1
    #: Whether waiting tasks must be cancelled when no more results are wanted.
    cancels = True

    def map(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """Yield `function(shared, task)` for each task, in order. Only a few wait at a time."""
        if self.workers == 1 and not self.is_remote:
            yield from (function(shared, task) for task in tasks)
            return
        waiting, tasks = deque[Any](), iter(tasks)
        if not (first := list(islice(tasks, 1))):
            return
        with self._submitter(function, shared) as submit:
            try:
                for task in chain(first, tasks):
                    waiting.append(submit(task))
                    if len(waiting) > _MAX_WAITING_PER_WORKER * self.workers:
                        yield waiting.popleft().result()
                while waiting:
                    yield waiting.popleft().result()
            finally:
                if self.cancels:
                    for future in waiting:
                        future.cancel()

    @contextmanager
    def _submitter(self, function: Callable, shared: Any) -> Iterator[Callable[[Any], Any]]:
        with ThreadPoolExecutor(self.workers) as pool:
            yield partial(pool.submit, function, shared)

    def __reduce__(self) -> tuple:
        """Pickle as a serial executor, so that a task that was sent away shares no work out."""
        return Executor, ()


SERIAL = Executor()


class Threads(Executor):
    """An executor on threads, for work that is mostly inside numpy and numba."""

    def __init__(self, workers: int) -> None:
        self.workers = workers


def _packed(value: Any) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(value))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"Something of yours cannot be sent to a worker ({error}). Use one worker, or open "
            "files and connections inside your function."
        ) from None


def _job(function: Callable, shared: Any) -> bytes:
    """Pack what all tasks share, with the families and structures that a new process would lack."""
    return _packed((Registered(), _packed((function, shared))))


@lru_cache(maxsize=2)
def _unpacked(job: bytes) -> tuple[Registered, Callable, Any]:
    registered, work = pickle.loads(job)
    registered.install()
    return registered, *pickle.loads(work)


def _call(version: str, job: bytes, task: bytes) -> Any:
    if version != __version__:
        raise InputError(f"A worker has Sojourn {__version__}, not {version}. Make them alike.")
    registered, function, shared = _unpacked(job)
    # A cluster's worker may have served another program since the last task.
    registered.install()
    return function(shared, pickle.loads(task))


class Processes(Executor):
    """An executor in processes, for work that is mostly Python's.

    With loky, a script needs no guard round its main part.
    """

    # Killing the workers ends them, and loky would trip over one that was cancelled too.
    cancels = False

    def __init__(self, workers: int) -> None:
        self.workers, self.is_remote = workers, workers > 1

    @contextmanager
    def _submitter(self, function: Callable, shared: Any) -> Iterator[Callable[[Any], Any]]:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        job = _job(function, shared)
        # Workers whose parent was killed leave when they have been idle this long.
        pool = ProcessPoolExecutor(self.workers, timeout=20, env=_ONE_THREAD)
        try:
            yield lambda task: pool.submit(_call, __version__, job, _packed(task))
        except BrokenProcessPool:
            raise InputError(
                "A worker stopped suddenly, most likely for want of memory. Use fewer workers."
            ) from None
        finally:
            pool.shutdown(kill_workers=True)


class Cluster(Executor):
    """An executor on a Dask cluster."""

    is_remote = True

    def __init__(self, client: Any) -> None:
        self.client = client

    @contextmanager
    def _submitter(self, function: Callable, shared: Any) -> Iterator[Callable[[Any], Any]]:
        from distributed import KilledWorker

        def submit(*call: Any) -> Any:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return self.client.submit(*call, pure=False)

        self.workers = max(sum(self.client.nthreads().values()), 1)
        # Scattered data would die with its worker. The scheduler can run a task again.
        job = submit(bytes, _job(function, shared))
        try:
            yield lambda task: submit(_call, __version__, job, _packed(task))
        except KilledWorker:
            raise InputError(
                "One task has stopped several workers, most likely for want of memory. Add some."
            ) from None
        except ModuleNotFoundError as error:
            raise InputError(f"The workers lack '{error.name}'. Install it there.") from None


@contextmanager
def _connected(scheduler: Any) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"A cluster needs Dask. {how_to_install('cluster')}") from None
    if not isinstance(scheduler, Client | str):
        raise InputError("scheduler is an address, such as tcp://HOST:8786, or a Dask client.")
    is_ours = isinstance(scheduler, str)
    try:
        client: Any = Client(scheduler, timeout=10, set_as_default=False) if is_ours else scheduler
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at '{scheduler}'. Check the address, which is like "
            "tcp://HOST:8786, or start one with `dask scheduler`."
        ) from None
    with closing(client) if is_ours else nullcontext():
        try:
            client.wait_for_workers(1, _MAX_SECONDS_FOR_WORKERS)
        except TimeoutError:
            message = "The scheduler has no workers. Start one with `dask worker`."
            raise InputError(message) from None
        yield Cluster(client)


def cores() -> int:
    """Count the cores that this process may use, within any quota that a container sets."""
    from loky import cpu_count

    return int(cpu_count())


def threads_of(threads: int | None) -> Threads:
    """Make an executor on `threads`: by default NUMBA_NUM_THREADS, or else the cores, up to 8."""
    if threads is not None:
        return Threads(whole("threads", threads, 1))
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return Threads(max(int(asked), 1) if asked.isdecimal() else min(cores(), 8))


def executor_of(scheduler: Any, local: Executor) -> AbstractContextManager[Executor]:
    """Open an executor on the Dask `scheduler` if one is given, or else `local`."""
    return nullcontext(local) if scheduler is None else _connected(scheduler)
