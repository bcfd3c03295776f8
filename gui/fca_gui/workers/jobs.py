"""One job at a time on a thread of its own, so that the window never waits for an instrument."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from fca_gui.state.log import Log
from fca_gui.workers.threads import Mailbox, describe
from fca_hw.errors import Interrupted

Work = Callable[[], object]


class JobRunner:
    """Its public methods are for the window's thread, and return at once."""

    def __init__(self, mailbox: Mailbox, log: Log) -> None:
        self.job = ""  # the name of the one in hand
        self.jobs = 0  # begun so far
        self.failure = ""  # why the last one ended early
        self.error: Exception | None = None  # behind `failure`
        self.revision = 0  # grows whenever there is something new to show
        self._mailbox, self._log = mailbox, log
        self._thread = ThreadPoolExecutor(1, "fca-bench")
        self._called_off = threading.Event()  # covers the time before a job reaches the bench
        self._next: Work | None = None

    def start(self, name: str, work: Work, then: Work | None = None) -> None:
        """Do a job, unless one is in hand. `then` follows its success, on the window's thread."""
        if self.job:
            return
        self.job, self.failure = name, ""
        self.jobs += 1
        self.revision += 1
        self._called_off.clear()
        self._thread.submit(self._do, work, then)

    def then(self, start: Work) -> None:
        """Start that job after the one in hand, or now."""
        if self.job:
            self._next = start
        else:
            start()

    def _heed(self) -> None:
        if self._called_off.is_set():
            raise Interrupted("Called off before anything moved.")

    def _wind_up(self, failure: str) -> str:
        """Runs on the job's thread after each job. Gives the failure to show."""
        return failure

    def _do(self, work: Work, then: Work | None) -> None:
        failure, self.error = "", None
        try:
            work()
        except Interrupted as error:
            then = None
            self._log.add("warning", str(error))
        except Exception as error:
            failure, self.error, then = describe(error), error, None
            self._log.add("error", failure)
        self._mailbox.post(self._done, self._wind_up(failure), then)

    def _done(self, failure: str, then: Work | None) -> None:
        self.job, self.failure = "", failure
        self.revision += 1
        start, self._next = self._next, None
        for following in filter(None, (then, start)):
            following()
