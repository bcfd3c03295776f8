"""Runs the checks in turn on one port."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import fca_protocol as wire
from fca_hw.config.stages import Controller
from fca_hw.drivers.conformance import at_rest, in_motion
from fca_hw.drivers.conformance.probe import Breach, Hiccup, Probe
from fca_hw.drivers.ownership import owning
from fca_hw.drivers.stages.link import Link
from fca_hw.errors import BenchFault, InputError

Check = Callable[[Probe], None]
Verdict = Literal["passed", "failed", "skipped"]

CHECKS: tuple[Check, ...] = (*at_rest.FIRST, *at_rest.CHECKS, *in_motion.FIRST, *in_motion.CHECKS)
_TRIES = 4


@dataclass(frozen=True)
class Outcome:
    name: str
    title: str
    verdict: Verdict
    reason: str = ""  # why it failed or was skipped


@dataclass(frozen=True)
class Report:
    controller: str  # its name; empty if it gave none
    outcomes: tuple[Outcome, ...]

    def count(self, verdict: Verdict) -> int:
        return sum(outcome.verdict == verdict for outcome in self.outcomes)


def check_controller(
    settings: Controller,
    allow_motion: bool = False,
    axes: Sequence[int] = (),
    on_outcome: Callable[[Outcome], None] = lambda outcome: None,
    checks: Sequence[Check] = CHECKS,
) -> Report:
    """`axes`, from 1, are those that may move; by default all.

    Raises `BenchFault` if the port cannot be opened or the emergency stop is pressed.
    """
    outcomes: list[Outcome] = []
    obstacle = ""
    with owning(settings.port), contextlib.closing(Link(settings)) as link:
        link.open()
        probe = Probe(link, sorted({n - 1 for n in axes}))
        try:
            for check in checks:
                moves = check in (*in_motion.FIRST, *in_motion.CHECKS)
                reason = obstacle or ("needs --allow-motion" if moves and not allow_motion else "")
                verdict: Verdict = "skipped"
                if not reason:
                    reason, fatal = _run(check, probe)
                    verdict = "failed" if reason else "passed"
                    obstacle = f"the check {check.__name__} failed" if fatal else ""
                outcomes.append(Outcome(check.__name__, check.__doc__ or "", verdict, reason))
                on_outcome(outcomes[-1])
            if not obstacle:
                with contextlib.suppress(Breach, wire.DecodeError):  # it has its verdict already
                    probe.reset()
        except BaseException:
            link.interrupt(wire.STOP_FRAME)
            raise
        if obstacle:
            link.interrupt(wire.STOP_FRAME)
    return Report(probe.identity.name, tuple(outcomes))


def _run(check: Check, probe: Probe) -> tuple[str, bool]:
    """Why the check fails, if it does, and whether it is no use going on."""
    reason = ""
    for _ in range(_TRIES):
        ready = False
        try:
            if check not in at_rest.FIRST:
                probe.reset()
            ready = True
            check(probe)
        except Hiccup as hiccup:
            reason = str(hiccup)
        except (Breach, wire.DecodeError) as breach:
            prefix = "" if isinstance(breach, Breach) else "a reply is malformed: "
            needed = check in (*at_rest.FIRST, *in_motion.FIRST)
            return prefix + str(breach).rstrip("."), needed or not ready
        except BenchFault as fault:
            if fault.kind == "emergency_input":
                raise
            return str(fault).rstrip("."), True
        else:
            _check_choice(probe)
            return "", False
    return reason, False


def _check_choice(probe: Probe) -> None:
    count = probe.identity.axes
    if absent := [n + 1 for n in probe.chosen if not 0 <= n < count]:
        raise InputError(f"--axis {absent[0]}: this controller has the axes 1 to {count}.")
