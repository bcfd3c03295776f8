"""Setting up a bench, step by step. All that touches an instrument is a job of the session."""

from collections.abc import Callable, Mapping

from serial.tools import list_ports

from fca_gui.state.document import value_at
from fca_gui.state.draft import Draft
from fca_gui.workers.session import Session
from fca_hw.calibration.steps import Step
from fca_hw.control.calibrating import CalibrationResult, Calibrator
from fca_hw.control.doctor import Findings, examine
from fca_hw.control.origins import OriginFinder, identify
from fca_hw.control.pinning import usb_pins
from fca_hw.drivers.stages.base import ControllerInfo

STEPS = ("Mounts", "Instruments", "Axes", "Origins", "Doctor", "Calibration")


def pinned_ports() -> dict[str, str]:
    """Names of USB ports that outlast replugging, each with the port that it means now."""
    return {pin: port.device for port in list_ports.comports() for pin in usb_pins(port)}


class Setup:
    """Its methods are for the window's thread, and return at once."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.step: str | None = None  # one of STEPS while the set-up is on display
        self.draft = Draft(session.config)
        self.infos: dict[str, ControllerInfo] = {}  # by name, as the controllers last answered
        self.findings: Mapping[str, Findings] | None = None
        self._finder: OriginFinder | None = None  # the latest, which keeps what it has found
        self.calibrated: CalibrationResult | None = None

    @property
    def finder(self) -> OriginFinder | None:
        session, bench = self._session, self._session.bench
        return bench if isinstance(bench, OriginFinder) and session.connected else None

    @property
    def calibrator(self) -> Calibrator | None:
        return self._session.calibrator

    def go_to(self, step: str | None) -> None:
        """Let go of the instruments, and open those that this step needs. None ends the set-up."""
        session, before, self.step = self._session, self.step, step
        self.take_origins()  # or a change in an earlier step would drop them
        if before is None and not self.draft.edited:
            self.draft, self._finder = Draft(session.config), None
        if step == "Origins":
            self.connect_stages()
        elif step == "Doctor":
            self.examine()
        elif step == "Calibration":
            self.begin_calibration()
        else:
            session.disconnect()

    def identify(self, then: Callable[[], object]) -> None:
        """Ask each controller for its axes."""
        controllers = self.draft.trial("instruments").stages.controllers

        def work() -> None:
            self.infos = {each.name: identify(each) for each in controllers}

        self._session.work_alone("Identify", work, then)

    def connect_stages(self) -> None:
        finder = self._finder = OriginFinder(self.draft.trial("axes"), self._finder)
        self._session.work_alone("Connect", lambda: self._session.attach(finder))

    def on_stages(self, name: str, work: Callable[[OriginFinder], object]) -> None:
        if finder := self.finder:
            self.draft.edited = True  # closing must now ask
            self._session.start(name, lambda: self._session.heeding(finder, work))

    def take_origins(self) -> None:
        """Put those that were found into the draft."""
        if finder := self.finder:
            for key, value in finder.settings().items():
                if value != value_at(self.draft.source, key):
                    self.draft.set(key, value)

    def examine(self) -> None:
        session, self.findings = self._session, None

        def work() -> None:
            if simulator := session.simulate():
                self.findings = examine(session.config, simulator.stages, simulator.vna)
            else:
                self.findings = examine(session.config)

        session.work_alone("Doctor", work)

    def begin_calibration(self, restart: bool = False) -> None:
        session, config, self.calibrated = self._session, self._session.config, None

        def work() -> None:
            simulator = session.simulate(uncalibrated=True)
            calibrator = simulator.calibrator() if simulator else Calibrator(config)
            calibrator.connect(restart)
            session.calibrator = calibrator

        session.work_alone("Connect", work)

    def measure(self, step: Step) -> None:
        def work(calibrator: Calibrator) -> None:
            if simulator := self._session.simulator:
                simulator.connect(step.name)
            calibrator.measure(step)

        if calibrator := self.calibrator:
            self._session.start("Calibrate", lambda: work(calibrator))

    def finish_calibration(self, then: Callable[[], object]) -> None:
        def work(calibrator: Calibrator) -> None:
            self.calibrated = calibrator.finish()

        if calibrator := self.calibrator:
            self._session.start("Calibrate", lambda: work(calibrator), then)
