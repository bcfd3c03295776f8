"""The File menu's work: opening, saving and exporting."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QWidget

from fca_gui.state.document import Document
from fca_gui.view_model import ViewModel
from fca_gui.widgets.dialogs.base import Choices, choose_file
from fca_gui.widgets.pictures import save_patterns, save_picture
from fca_gui.workers.threads import describe
from fca_hw.errors import InputError
from fca_hw.runs.reading import is_run_file

_SETTINGS = {"Settings": "toml"}


class FileActions:
    def __init__(self, window: QWidget, vm: ViewModel) -> None:
        self._window, self._vm = window, vm
        self._folder = Path.cwd()  # of the latest export

    def attempt(self, action: Callable[[], object]) -> bool:
        """Do it, or show why not."""
        try:
            action()
        except (InputError, OSError) as error:
            self._vm.complain(describe(error))
            return False
        self._vm.touch()
        return True

    def open(self, path: Path) -> None:
        """Settings or a run, whichever the file holds."""
        vm = self._vm

        def settings() -> None:
            vm.require_rest()
            document = Document(path)
            self.after_saving(lambda: vm.use(document))

        self.attempt((lambda: vm.open_replay(path)) if is_run_file(path) else settings)

    def new(self) -> None:
        self.after_saving(lambda: self._vm.use(Document()))

    def take_to_bench(self) -> None:
        self.after_saving(self._vm.take_to_bench)

    def choose_settings(self) -> None:
        start = self._vm.document.config.folder
        choose_file(self._window, "Open settings", _SETTINGS, start, self.open)

    def choose_run(self) -> None:
        start = self._vm.run_file or Path("runs", "")
        choose_file(self._window, "Open run", {"Runs": "fca"}, start, self.open)

    def save(self, then: Callable[[], object] = lambda: None) -> None:
        if path := self._vm.document.path:
            self._save_to(path, then)
        else:
            self.save_as(then)

    def save_as(self, then: Callable[[], object] = lambda: None) -> None:
        document = self._vm.document
        start = document.path or document.config.folder / "bench.toml"
        title = "Save settings"
        choose_file(self._window, title, _SETTINGS, start, lambda p: self._save_to(p, then), True)

    def after_saving(self, action: Callable[[], object]) -> None:
        """Do what would drop the changes to the settings, once they are saved or given up."""

        def then() -> None:
            self.attempt(action)

        if not self._vm.document.modified:
            return then()
        answers = {"Save": lambda: self.save(then), "Discard": then, "Cancel": lambda: None}
        Choices(self._window, "Unsaved settings", "Save the changes to the settings?", answers)

    def export_picture(self, widget: QWidget, name: str) -> None:
        kinds = {"Image": "png", "Drawing": "svg"}
        self._export("Export picture", kinds, name, lambda path: save_picture(widget, path))

    def export_patterns(self) -> None:
        kinds, vm = {"Table": "csv"}, self._vm
        self._export("Export beampattern", kinds, "pattern", lambda p: save_patterns(vm, p))

    def export_twin(self) -> None:
        from fca_hw.offline.twin_file import save_twin

        if fit := self._vm.model.fit:
            self._export("Export twin", {"Twin": "json"}, "twin", lambda p: save_twin(fit, p, True))

    def _save_to(self, path: Path, then: Callable[[], object]) -> None:
        if self.attempt(lambda: self._vm.document.save(path)):
            self._vm.log.add("info", f"Saved {path}")
            then()

    def _export(
        self, title: str, kinds: dict[str, str], name: str, write: Callable[[Path], object]
    ) -> None:
        def chosen(path: Path) -> None:
            self._folder = path.parent
            if self.attempt(lambda: write(path)):
                self._vm.log.add("info", f"Exported {path}")

        start = self._folder / f"{name}.{next(iter(kinds.values()))}"
        choose_file(self._window, title, kinds, start, chosen, save=True)
