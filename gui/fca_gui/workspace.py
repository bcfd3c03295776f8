"""What replaces the settings, the twin or the run on display. It is refused while a job runs."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from fca_gui.state.document import Document
from fca_gui.state.draft import Draft
from fca_gui.state.replay import Replay, can_carry_on, latest_unfinished
from fca_gui.state.scene import Model, Scene
from fca_gui.state.sweeps import Markers
from fca_gui.view_model import ViewModel
from fca_hw.config import Config, with_values
from fca_hw.config.describing import differences
from fca_hw.control.recording import check_same_setup
from fca_hw.errors import InputError
from fca_hw.offline.fitting import fit_run
from fca_hw.offline.twin_file import twin_for
from fca_hw.runs.reading import Run, open_run
from fca_hw.twin.fit import Fit

# Keys that change nothing of what a twin has been fitted to.
_KEEP_THE_TWIN = re.compile(
    r"keep_out|couplers\.(region|min_spacing|clearance|reach)|simulation\.(speed|noise|faults)"
    r"|stages\.(speed|settle|uncertainty|approach|homing_order)"
    r"|stages\.controllers\[\d+\]\.(port|identity|baudrate|timeout)"
    r"|vna\.(span|points|if_bandwidth|power|averages|timeout|require_correction)"
)


def require_rest(vm: ViewModel) -> None:
    if vm.session.job:
        raise InputError("The bench is busy. Wait until it has finished, or abort.")


def drops_twin(vm: ViewModel, values: Mapping[str, Any]) -> bool:
    """Whether `change_settings` would leave a fitted twin behind. It raises as that does."""
    keys = _bench_keys(vm.document.config, with_values(vm.document.config, values))
    return bool(vm.session.scene.model.fit) and not all(map(_KEEP_THE_TWIN.match, keys))


def change_settings(vm: ViewModel, values: Mapping[str, Any]) -> None:
    """Apply settings by dotted key; raises `InputError`, and then changes nothing."""
    require_rest(vm)
    session, before = vm.session, vm.document.config
    vm.document.change(values)
    keys = _bench_keys(before, vm.document.config)
    vm.dismiss()
    if not all(map(_KEEP_THE_TWIN.match, keys)):
        return use_settings(vm, vm.document)
    vm.adopt_settings()
    if keys and session.connected:
        session.disconnect()
        if session.config.simulated:
            session.then(session.connect)


def use_settings(vm: ViewModel, document: Document, scene: Scene | None = None) -> None:
    """Start afresh with these settings."""
    require_rest(vm)
    session = vm.session
    if document is not vm.document:
        vm.setup.step, vm.setup.draft = None, Draft(document.config)
    vm.document, session.config = document, document.config
    vm.scene = session.scene = scene or Scene(Model(document.config))
    vm.replay = vm.preview.heat = None
    vm.problem, vm.markers = "", Markers()
    session.runs.start_afresh()
    vm.reset_target()
    session.disconnect()
    vm.begin()


def use_twin(vm: ViewModel, fit: Fit | None) -> None:
    """Predict with this twin from now on, or with the ideal one."""
    require_rest(vm)
    vm.given_fit = fit
    if vm.replay:
        vm.replay.refit = fit
        return vm.scrub(vm.step)
    vm.session.scene = vm.session.scene.with_fit(fit)
    vm.touch()


def open_twin(vm: ViewModel, path: Path) -> None:
    """Raises `InputError` unless the file holds a twin of the antenna on display."""
    fit, notes = twin_for(vm.model.config, path)
    use_twin(vm, fit)
    vm.log.add("info", f"Opened {path}")
    for text in notes:
        vm.log.add("warning", text)


def fit_to_run(vm: ViewModel) -> None:
    """Fit the twin to all that the run on display has measured."""
    path, shown = vm.run_file, (vm.document, vm.replay, vm.session.jobs)

    def done(fit: Fit) -> None:
        if shown != (vm.document, vm.replay, vm.session.jobs):
            return vm.complain("The fit is not used, since other work has begun. Fit again.")
        vm.unsaved_fit = fit
        use_twin(vm, fit)
        vm.log.add("info" if fit.verdict == "good" else "warning", fit.message)

    if path:
        config = vm.model.config
        vm.files.submit("fit", lambda _: fit_run(open_run(path), config), done, vm.complain)
        vm.dismiss()


def offer_unfinished(vm: ViewModel) -> None:
    """Look for a run that an earlier window in this folder did not finish."""
    runs = vm.session.runs

    def found(run: Run | None) -> None:
        if run is None or runs.latest:
            return
        try:
            check_same_setup(vm.document.config, run)
        except InputError:
            runs.left_over = run.path
        else:
            runs.unfinished = run.path

    vm.files.submit("runs", lambda _: latest_unfinished(Path("runs")), found, vm.complain)


def open_replay(vm: ViewModel, path: Path) -> None:
    require_rest(vm)
    vm.files.submit("replay", partial(Replay, path), partial(show_replay, vm), vm.complain)
    vm.touch()


def show_replay(vm: ViewModel, replay: Replay) -> None:
    if vm.session.job or vm.setup.step:  # a replay never hides a bench at work
        return vm.complain(f"{replay.run.path.name} was not opened, since the bench is busy.")
    vm.replay, vm.problem, vm.preview.heat = replay, "", None
    vm.session.show_live(False)
    vm.log.add("info", f"Opened {replay.run.path}")
    vm.scrub(len(replay) - 1)


def leave_replay(vm: ViewModel) -> None:
    vm.replay = vm.preview.heat = None
    if not vm.session.connected and vm.preview.target is None:
        vm.begin()
    vm.touch()


def take_to_bench(vm: ViewModel) -> None:
    """Go on from the replayed run: with its settings and its twin, and its rest to measure."""
    if replay := vm.replay:
        run, last = replay.run, replay.scene(len(replay) - 1)
        same = not differences(run.config, vm.document.config)
        document = vm.document if same else Document.of(run.config, run.path)
        model = Model(document.config, last.model.fit)
        scene = Scene(model, measurement=last.measurement, history=last.history, doubts=last.doubts)
        use_settings(vm, document, scene)
        vm.session.runs.add(run.path, run.kind)
        vm.session.runs.unfinished = run.path if can_carry_on(run) else None


def _bench_keys(before: Config, after: Config) -> list[str]:
    """The changed keys that concern the instruments, the antenna or the simulator's world."""
    free = ("link", "search", "loop", "users", "interferers", "couplers.positions")
    channel = () if after.wiring.receiver else ("channel",)
    return [key for key in differences(before, after) if not key.startswith(free + channel)]
