"""The File menu's work: opening, saving and exporting."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from fca_gui import workspace
from fca_gui.state.document import Document
from fca_gui.state.draft import Draft
from fca_gui.view_model import ViewModel
from fca_gui.widgets.dialogs.base import Action, Choices, choose_file
from fca_gui.widgets.pictures import save_patterns, save_picture
from fca_gui.workers.threads import describe
from fca_hw.errors import InputError
from fca_hw.runs.reading import is_run_file
from fca_hw.twin.fit import Fit

_SETTINGS = {"Settings": "toml"}
_TWINS = {"Twins": "json"}


def _nothing() -> None:
    pass


class FileActions:
    def __init__(self, window: QWidget, vm: ViewModel) -> None:
        self._window, self._vm = window, vm
        self._folder = Path.cwd()  # of the latest export

    def attempt(self, action: Action) -> bool:
        """Do it, or show why not."""
        self._vm.dismiss()
        try:
            action()
        except (InputError, OSError) as error:
            self._vm.complain(describe(error))
            return False
        self._vm.touch()
        return True

    def open(self, path: Path) -> None:
        """Settings, a twin or a run, whichever the file holds."""
        vm = self._vm

        def settings() -> None:
            workspace.require_rest(vm)
            document = Document(path)
            self.before_dropping_all(lambda: workspace.use_settings(vm, document))

        if is_run_file(path):
            self._before_leaving_replay(lambda: workspace.open_replay(vm, path))
        elif _is_json(path):
            self.open_twin(path)
        else:
            self.attempt(settings)

    def open_twin(self, path: Path) -> None:
        self.before_replacing_twin(lambda: workspace.open_twin(self._vm, path))

    def new(self) -> None:
        self.before_dropping_all(lambda: workspace.use_settings(self._vm, Document()))

    def take_to_bench(self) -> None:
        vm, take = self._vm, partial(workspace.take_to_bench, self._vm)
        if vm.replay and vm.replay.refit is vm.unsaved_fit:  # which goes along
            self.after_saving(take)
        else:
            self.before_replacing_twin(lambda: self.after_saving(take))

    def leave_replay(self) -> None:
        self._before_leaving_replay(lambda: workspace.leave_replay(self._vm))

    def use_ideal_twin(self) -> None:
        self.before_replacing_twin(lambda: workspace.use_twin(self._vm, None))

    def choose_twin(self) -> None:
        choose_file(self._window, "Open twin", _TWINS, self._folder, self.open_twin)

    def choose_settings(self) -> None:
        start = self._vm.document.config.folder
        choose_file(self._window, "Open settings", _SETTINGS, start, self.open)

    def choose_run(self) -> None:
        start = self._vm.run_file or Path("runs", "")
        choose_file(self._window, "Open run", {"Runs": "fca"}, start, self.open)

    def save(self, then: Action = _nothing) -> None:
        if path := self._vm.document.path:
            self._save_to(path, then)
        else:
            self.save_as(then)

    def save_as(self, then: Action = _nothing) -> None:
        document = self._vm.document
        start = document.path or document.config.folder / "bench.toml"
        title = "Save settings"
        choose_file(self._window, title, _SETTINGS, start, lambda p: self._save_to(p, then), True)

    def after_saving(self, action: Action) -> None:
        """Do what would drop the changes to the settings, once they are saved or given up."""

        def then() -> None:
            self.attempt(action)

        setup = self._vm.setup

        def drop_draft() -> None:
            setup.draft = Draft(self._vm.document.config)
            self.after_saving(action)

        if setup.draft.edited:
            text = "The set-up is not finished, and what was entered in it would be lost."
            Choices(
                self._window, "Unfinished set-up", text, {"Cancel": _nothing, "Discard": drop_draft}
            )
            return
        if not self._vm.document.unsaved:
            return then()
        answers = {"Save": lambda: self.save(then), "Discard": then, "Cancel": _nothing}
        Choices(self._window, "Unsaved settings", "Save the changes to the settings?", answers)

    def before_dropping_all(self, action: Action) -> None:
        """Do what starts afresh with other settings, once the operator has had a say."""
        self.before_dropping_twin(lambda: self.after_saving(action))

    def before_dropping_twin(self, action: Action) -> None:
        """Do what goes back to the ideal twin, once the operator has agreed."""
        text = "The fitted twin belongs to the present settings, so the ideal one takes its place."
        self._ask_about(self._vm.session.scene.model.fit, text, action)

    def before_replacing_twin(self, action: Action) -> None:
        """Do it at once, unless that would lose a twin that is in no file."""
        vm = self._vm
        in_use = vm.unsaved_fit in (vm.model.fit, vm.session.scene.model.fit)
        text = "The twin that you fitted is in no file yet."
        self._ask_about(vm.unsaved_fit if in_use else None, text, action)

    def _before_leaving_replay(self, action: Action) -> None:
        """Likewise, for a twin that was fitted to the run on display."""
        replay = self._vm.replay
        (self.before_replacing_twin if replay and replay.refit else self.attempt)(action)

    def _ask_about(self, fit: Fit | None, text: str, action: Action) -> None:
        def then() -> None:
            self.attempt(action)

        if fit is None:
            return then()
        answers = {
            "Save it…": lambda: self.save_twin(fit, then),
            "Drop it": then,
            "Cancel": _nothing,
        }
        Choices(self._window, "Fitted twin", f"{text} Save it first?", answers)

    def export_picture(self, widget: QWidget, name: str) -> None:
        kinds = {"Image": "png", "Drawing": "svg"}
        self._export("Export picture", kinds, name, lambda path: save_picture(widget, path))

    def export_patterns(self) -> None:
        kinds, vm = {"Table": "csv"}, self._vm
        self._export("Export beampattern", kinds, "pattern", lambda p: save_patterns(vm, p))

    def save_twin(self, fit: Fit | None = None, then: Action = _nothing) -> None:
        """By default the one on display."""
        from fca_hw.offline.twin_file import save_twin

        vm = self._vm

        def write(fit: Fit, path: Path) -> None:
            save_twin(fit, path, overwrite=True)
            if fit is vm.unsaved_fit:
                vm.unsaved_fit = None

        if fit := fit or vm.model.fit:
            self._export("Save twin", _TWINS, "twin", partial(write, fit), then)

    def _save_to(self, path: Path, then: Action) -> None:
        vm = self._vm
        if vm.model.config.wiring.multiport:
            vm.state_loads()
        placement = vm.placement if vm.editable else None
        if placement is not None and vm.model.constraints.violation(placement, 1e-3):
            placement = None  # parked, or a target that is refused
        if self.attempt(lambda: vm.document.save(path, placement)):
            vm.session.config = vm.document.config
            vm.log.add("info", f"Saved {path}{' with the placement' * (placement is not None)}")
            then()

    def _export(
        self,
        title: str,
        kinds: dict[str, str],
        name: str,
        write: Callable[[Path], object],
        then: Action = _nothing,
    ) -> None:
        def chosen(path: Path) -> None:
            self._folder = path.parent
            if self.attempt(lambda: write(path)):
                self._vm.log.add("info", f"Exported {path}")
                then()

        start = self._folder / f"{name}.{next(iter(kinds.values()))}"
        choose_file(self._window, title, kinds, start, chosen, save=True)


def _is_json(path: Path) -> bool:
    """No TOML file begins with a brace, however it is encoded."""
    try:
        with path.open("rb") as file:
            return file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    except OSError:
        return False
