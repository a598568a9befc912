"""Runs tasks on the workers of a Dask scheduler, and gives the results in order."""

import concurrent.futures
import contextlib
import itertools
import logging
import pickle
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from twipr.sweeps.own_files import OwnFiles
from twipr.sweeps.remote import Parcel
from twipr.sweeps.version import difference, version
from twipr_common.extras import optional
from twipr_common.settings import InputError

CONNECT_TIME = 10  # s
RECOUNT_TIME = 2.0  # s between counts of the workers
TASKS_PER_THREAD = 4  # So many are handed out ahead. Nothing else is held, however long the sweep.
WINDOWS_AHEAD = 50  # While one task is slow, others may get so many such rounds ahead of it.
# A task costs Dask about 16 ms, so quick items travel together, as many as take this long.
_TASK_TIME, _MOST_ITEMS = 1.0, 200  # s

# A function of the folder in which a worker mirrors the user's files and of an item; the files
# that it needs; and the items.
Batch = tuple[Callable[[str, Any], Any], OwnFiles, Iterable[Any]]


def _entry() -> Callable[..., Any]:
    """A local function travels as code, so it also runs where twipr is missing or old."""

    def enter(wanted: dict[str, str], *task: Any) -> Any:
        from distributed import get_worker

        try:
            from twipr.sweeps import remote, version

            here = version.version()
            others = (version.difference(here, {name: wanted[name]}) for name in wanted)
            other = ", and ".join(filter(None, others))
        except ImportError as error:
            other = f"no twipr or an older one ({error})"
        except Exception as error:  # Such as a library that was built for another NumPy.
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            other = f"a twipr that does not load ({cause})"
        if other:
            return (f"worker {get_worker().address} " if task else "") + f"has {other}"
        return remote.work(*task) if task else ""

    return enter


def _first_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0]


class Cluster:
    """Around a `distributed.Client`."""

    def __init__(self, client: Any) -> None:
        self._dask = optional("distributed", "a cluster")
        if not isinstance(client, self._dask.Client):
            raise InputError(f"client must be a distributed.Client, not {client!r:.80}")
        if client.status != "running":
            raise InputError(f"the client is {client.status}, not connected to a scheduler")
        self._client, self._address = client, client.scheduler.address
        self._enter = _entry()
        self._task_ended = threading.Event()
        self._window, self._counted, self._idle = 0, -RECOUNT_TIME, False
        self._item_times: dict[str, float] = {}  # s, by parcel, as the last task measured it
        with self._failures():
            self._check_versions()

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except InputError:
            raise
        except self._dask.KilledWorker:
            raise InputError(
                "several workers died in the same trial; did a controller's compiled code crash?"
            ) from None
        except (Exception, concurrent.futures.CancelledError) as error:
            gone = (self._dask.comm.CommClosedError, concurrent.futures.CancelledError)
            if isinstance(error, gone) or self._client.status != "running":
                raise InputError(f"lost the scheduler at {self._address}") from None
            raise InputError(f"the cluster failed: {_first_line(error)}") from error

    def _refuse(self, who_has_what: str) -> InputError:
        return InputError(f"{who_has_what}; install the same version there, and restart it")

    def _check_versions(self) -> None:
        # Python's first: code of ours could not even be sent to another.
        versions = self._client.get_versions(check=False)
        hosts = {"the scheduler": versions["scheduler"]}
        hosts |= {f"worker {address}": each for address, each in versions["workers"].items()}
        for name, host in hosts.items():
            python = ".".join(str(host["host"]["python"]).split(".")[:2])
            if other := difference({"Python": python}, {"Python": version()["Python"]}):
                raise self._refuse(f"{name} has {other}")
        answers = self._client.run(self._enter, version(), on_error="ignore")
        if unfit := sorted(address for address, other in answers.items() if other):
            count = f" ({len(unfit)} of {len(answers)} workers differ)" * (len(unfit) > 1)
            raise self._refuse(f"worker {unfit[0]} {answers[unfit[0]]}{count}")

    def _count_workers(self) -> None:
        if time.monotonic() - self._counted < RECOUNT_TIME:
            return
        self._counted, threads = time.monotonic(), sum(self._client.nthreads().values())
        self._window = TASKS_PER_THREAD * max(1, threads)
        if not threads and not self._idle:
            print(f"twipr: {self._address} has no workers; waiting for some", file=sys.stderr)
        self._idle = not threads

    def _submitted(self, batches: Iterable[Batch]) -> Iterator[Any]:
        import cloudpickle

        for function, own, items in batches:
            key = f"twipr-parcel-{uuid.uuid4().hex}"
            # A task and not scattered data, so that the scheduler can give it to a new worker.
            packed = pickle.dumps(Parcel.of(cloudpickle.dumps(function), own))
            parcel = self._client.submit(bytes, packed, key=key)
            name, waiting = key.replace("parcel", "trial"), iter(items)
            for number in itertools.count():
                count = round(_TASK_TIME / max(1e-6, self._item_times.get(name, _TASK_TIME)))
                if not (some := list(itertools.islice(waiting, min(max(count, 1), _MOST_ITEMS)))):
                    break
                # Dask would take the key itself for a reference to the parcel.
                task = (version(), key.removeprefix("twipr-"), parcel, pickle.dumps(some))
                yield self._client.submit(self._enter, *task, key=(name, number))

    def _collect(self, running: dict[Any, int], done: dict[int, Any]) -> None:
        self._task_ended.wait(RECOUNT_TIME)
        self._task_ended.clear()
        ready = [future for future in running if future.done()]
        for future, result in zip(ready, self._client.gather(ready), strict=True):
            if isinstance(result, str):  # From a worker that joined after the check.
                raise self._refuse(result)
            if isinstance(result, BaseException):
                raise result
            done[running.pop(future)], self._item_times[future.key[0]] = pickle.loads(result)

    def map(self, batches: Iterable[Batch]) -> Iterator[Any]:
        """Each function's result for each of its items. A dead worker's tasks are run again."""
        tasks, more = self._submitted(batches), True
        running: dict[Any, int] = {}
        done: dict[int, Any] = {}
        issued = given = 0
        try:
            while more or given < issued:
                with self._failures():
                    self._count_workers()
                    ahead = WINDOWS_AHEAD * self._window + given - issued
                    for _ in range(min(self._window - len(running), ahead)):
                        if (future := next(tasks, None)) is None:
                            more = False
                            break
                        running[future], issued = issued, issued + 1
                        future.add_done_callback(lambda _: self._task_ended.set())
                    if running:
                        self._collect(running, done)
                while given in done:
                    yield from done.pop(given)
                    given += 1
        finally:
            self._item_times.clear()
            for future in running:
                future.release()


@contextlib.contextmanager
def connected(address: str | None) -> Iterator[Cluster | None]:
    """The cluster of the scheduler at `address`; None without one."""
    if address is None:
        yield None
        return
    dask = optional("distributed", "--cluster")
    # Whatever goes wrong is said once, in one line of ours.
    for name in ("tornado", "asyncio", *logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("distributed", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", category=dask.versions.VersionMismatchWarning)
    place = address.rpartition("://")[2]
    # Without a host, Dask would quietly start a cluster of its own.
    if not place.rpartition(":")[0] or not place.rpartition(":")[2].isdecimal():
        raise InputError(f"--cluster takes a scheduler's address, tcp://HOST:PORT, not {address!r}")
    try:
        client = dask.Client(address, timeout=CONNECT_TIME, set_as_default=False)
    except Exception as error:
        cause = _first_line(error.__cause__ or error).rpartition(">: ")[2]
        raise InputError(f"no Dask scheduler answers at {address} ({cause})") from None
    try:
        yield Cluster(client)
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=CONNECT_TIME)
