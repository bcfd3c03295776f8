"""What most needs the operator's attention, and the way out of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from fca_gui.view_model import ViewModel
from fca_gui.workers.question import Question
from fca_gui.workers.session import Session


@dataclass(frozen=True)
class Choice:
    text: str
    action: Callable[[], object] = field(compare=False)


@dataclass(frozen=True)
class Notice:
    look: Literal["info", "warning", "error"]
    title: str
    text: str
    choices: tuple[Choice, ...]  # the first is the usual one


def notice(vm: ViewModel) -> Notice | None:
    session = vm.session
    bench = session.bench
    if question := session.question:
        return _asking(session, question)
    if text := vm.problem or session.failure:
        return Notice("error", "Not done", text, (Choice("Dismiss", vm.dismiss),))
    if session.job or vm.replay or bench is None:
        return None
    recover = Choice("Recover", session.recover)
    if fault := bench.fault:
        text = f"{fault}\nRecover makes the bench ready, and offers homing if that is needed."
        return Notice("error", "Fault", text, (recover, Choice("Disconnect", session.disconnect)))
    if session.state == "stopped":
        text = (
            "Every stage was told to stop; the positions shown are from just before.\n"
            "Recover reads them again and makes the bench ready. It moves nothing."
        )
        return Notice("error", "Stopped", text, (recover,))
    if not session.ready:
        return None
    if path := session.unfinished:

        def leave() -> None:
            session.unfinished = None
            vm.touch()

        def carry_on() -> None:
            vm.reset_target()
            session.carry_on()

        text = f"{path.name} keeps all that was measured, and can go on from there."
        choices = (Choice("Carry on", carry_on), Choice("Leave it", leave))
        return Notice("info", "Unfinished run", text, choices)
    if bench.positions is None:
        text = "The positions of the couplers are unknown until the stages are homed."
        return Notice("warning", "Not homed", text, (Choice("Home", session.home),))
    return None


def _asking(session: Session, question: Question) -> Notice:
    no = Choice("No", lambda: question.answer(False))
    if not question.collides:
        yes = Choice("Yes, go on", lambda: question.answer(True))
        return Notice("warning", "Please confirm", question.text, (yes, no))

    def park() -> None:
        session.then(session.park)
        question.answer(False)

    parked = Choice("They are parked: home", lambda: question.answer(True))
    way_out = Choice("Park them by hand", park) if session.simulator else parked
    return Notice("error", "Collision ahead", question.text, (no, way_out))
