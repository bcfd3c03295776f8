"""What most needs the operator's attention, and the way out of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from fca_gui import workspace
from fca_gui.formats import sentence
from fca_gui.state.scene import Scene
from fca_gui.view_model import ViewModel
from fca_gui.workers.question import Question
from fca_gui.workers.session import Session
from fca_hw.runs.events import StopChecked, explain_flag
from fca_hw.runs.summary import HARMLESS_FLAGS

_STATES = {
    "covered": "covers the sweep",
    "vouched": "vouched for",
    "unknown": "not known",
    "partial": "partial",
    "off": "none",
}
_UNCALIBRATED = {  # by a sweep's flag
    "correction_off": "none",
    "correction_partial": "partial",
    "correction_extrapolated": "for another band",
}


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
    if (stop := session.last_stop) and stop.unconfirmed:
        return _unconfirmed(session, stop)
    if question := session.question:
        return _asking(session, question)
    if session.silent:
        text = "An instrument has stopped answering, and is being tried again. Check the cables."
        return Notice("error", "No answer", text, ())
    if text := vm.problem or session.failure:
        return Notice("error", "Not done", text, (Choice("Dismiss", vm.dismiss),))
    if session.job or vm.replay:
        return None
    if bench is None:
        return None if vm.setup.step else _without_stages(vm) or _unfinished(vm)
    recover = Choice("Recover", session.recover)
    if fault := bench.fault:
        text = f"{fault}\nRecover makes the bench ready, and offers homing if that is needed."
        return Notice("error", "Fault", text, (recover, Choice("Disconnect", session.disconnect)))
    if session.state == "stopped":
        text = "Every controller reports rest. Recover makes the bench ready, and moves nothing."
        return Notice("error", "Stopped", text, (recover,))
    if not session.ready:
        return None
    if unfinished := _unfinished(vm):
        return unfinished
    if bench.positions is None:
        text = "The positions of the couplers are unknown until the stages are homed."
        return Notice("warning", "Not homed", text, (Choice("Home", session.home),))
    return None


def caution(vm: ViewModel) -> Notice | None:
    """Why the numbers on display may be wrong. It stands beside any `notice`."""
    if vm.setup.step:
        return None
    scene, fit, calibration = vm.scene, vm.scene.model.fit, calibration_status(vm)
    doubts: list[tuple[str, str, object]] = []  # title, text, and what it is about
    if calibration.alarming:
        doubts.append(("Not calibrated", calibration.text, vm.replay or vm.session.bench))
    if scene.doubts:
        own = [text for text in scene.doubts if text != calibration.text]
        doubts.append(("Run not confirmed", " ".join(own), scene.doubts))
    else:
        if flags := _other_flags(scene):
            text = " ".join(map(explain_flag, flags))
            doubts.append(("Sweep in doubt", text, scene.measurement))
        if fit and fit.verdict != "good" and not vm.session.job:
            doubts.append(("Twin in doubt", sentence(fit.message), fit))
    doubts = [each for each in doubts if vm.dismissed.get(each[0], vm) is not each[2]]
    if not doubts:
        return None
    titles, texts, subjects = zip(*doubts, strict=True)
    choices = [Choice("Dismiss", lambda: vm.dismissed.update(zip(titles, subjects, strict=True)))]
    if "Not calibrated" in titles and vm.editable:
        choices.insert(0, Choice("Calibrate…", partial(vm.set_up, "Calibration")))
    return Notice("warning", "\n".join(titles), "\n".join(texts), tuple(choices))


def _other_flags(scene: Scene) -> list[str]:
    flags = scene.measurement.flags if scene.measurement else ()
    return [flag for flag in flags if flag not in (*_UNCALIBRATED, *HARMLESS_FLAGS)]


def _unconfirmed(session: Session, stop: StopChecked) -> Notice:
    """It outlasts the connection, since closing a port stops no motor."""
    fault = session.bench.fault if session.bench else None
    text = f"{fault}" if fault and stop.text in f"{fault}" else stop.text
    cut = Choice("Power is cut", session.forget_stop)
    again = (Choice("Recover", session.recover),) if session.bench else ()
    return Notice("error", "STOP UNCONFIRMED", text, () if session.job else (*again, cut))


def _without_stages(vm: ViewModel) -> Notice | None:
    config = vm.document.config
    if config.simulated or config.stages.controllers:
        return None
    text = "An analyser is named, but nothing that moves the couplers."
    return Notice(
        "info", "No stages", text, (Choice("Set up the bench", partial(vm.set_up, "Mounts")),)
    )


def _unfinished(vm: ViewModel) -> Notice | None:
    session, runs = vm.session, vm.session.runs

    def carry_on() -> None:
        vm.reset_target()
        session.carry_on()

    if path := runs.unfinished:
        text = f"{path.name} keeps all that was measured, and can go on from there."
        go = Choice("Carry on", carry_on) if session.ready else Choice("Connect", session.connect)
    elif (path := runs.left_over) and not runs.latest:
        text = f"{path.name} has other settings. Open it, and take it to the bench to carry on."
        go = Choice("Open it", partial(workspace.open_replay, vm, path))
    else:
        return None
    return Notice("info", "Unfinished run", text, (go, Choice("Leave it", runs.leave_unfinished)))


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


@dataclass(frozen=True)
class CalibrationStatus:
    word: str
    text: str = ""
    alarming: bool = False


def calibration_status(vm: ViewModel) -> CalibrationStatus:
    """That of the sweep on display if it is flagged; else of the analyser, or the replayed run."""
    scene, bench = vm.scene, None if vm.replay else vm.session.bench
    now = bench.calibration if bench else None
    then = scene.calibration
    for flag in scene.measurement.flags if scene.measurement else ():
        if flag in _UNCALIBRATED:
            return CalibrationStatus(_UNCALIBRATED[flag], explain_flag(flag), True)
    if now:
        kind, text = now.kind, f"{now.text} {now.remedy}".strip()
    elif then and vm.replay:
        return CalibrationStatus(_STATES.get(then.state, "not known"), then.text)
    else:
        return CalibrationStatus("not known", "" if vm.replay else "No analyser is connected.")
    word = _STATES[kind] + ", with a warning" * (now.trusted and bool(now.remedy))
    return CalibrationStatus(word, text, kind in ("partial", "off"))
