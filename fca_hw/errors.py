"""The errors that users see. Each message gives the cause and the next step."""


class FcaError(Exception):
    """Base of every error that this package raises on purpose.

    Any other exception, such as `KeyboardInterrupt`, gets a note if a stop was unconfirmed.
    """

    exit_status = 1
    unconfirmed: tuple[str, ...] = ()  # controllers that were told to stop and not seen at rest


class InputError(FcaError, ValueError):
    """A configuration, file or argument cannot be used. A `ValueError`; exit status 2."""

    exit_status = 2


class BenchFault(FcaError):
    """An instrument failed, or cannot be trusted. Exit status 3.

    The stages have been stopped, but for the controllers in `unconfirmed`.

    Args:
        kind: A stable snake_case name, such as "link_lost".
        cause: What happened, as a sentence.
        remedy: What the operator should do, as a sentence.
        transient: The position is still known and the fault may be gone at the next try.
        passing: The former name of `transient`.
    """

    exit_status = 3

    def __init__(
        self, kind: str, cause: str, remedy: str, transient: bool = False, *, passing: bool = False
    ) -> None:
        transient = transient or passing
        super().__init__(kind, cause, remedy, transient)
        self.kind = kind
        self.cause = cause
        self.remedy = remedy
        self.transient = transient

    @property
    def passing(self) -> bool:
        return self.transient

    @passing.setter
    def passing(self, value: bool) -> None:
        self.transient = value

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class Interrupted(FcaError):
    """The operator aborted, stopped or cancelled the work. Exit status 130.

    If the stop is unconfirmed, a `BenchFault` is raised instead.
    """

    exit_status = 130
