"""A switch matrix of any make, driven by the commands in the configuration."""

from fca_hw.config.vna import Route, Vna
from fca_hw.drivers.vna.link import InstrumentLink
from fca_hw.drivers.vna.serial_port import SerialLink
from fca_hw.drivers.vna.visa import VisaLink, is_visa_resource
from fca_hw.errors import BenchFault

_LINE_ENDS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}


class CommandSwitch:
    def __init__(self, settings: Vna, line_end: str | None = None) -> None:
        assert settings.switch
        self.joined: tuple[int, int] | None = None
        self._switch = switch = settings.switch
        resource, self._end = switch.resource or "", line_end or _LINE_ENDS[switch.line_end]
        self.link: InstrumentLink
        if is_visa_resource(resource):
            library = settings.visa_library
            self.link = VisaLink(resource, library, settings.timeout, "switch", self._end)
        else:
            self.link = SerialLink(
                resource, switch.baud_rate, settings.timeout, "switch", self._end
            )

    def connect(self) -> str:
        self.joined = None
        self.link.open()
        return f"{self.link.resource} opens; no command was tried"

    def join(self, route: Route) -> None:
        self.joined = None
        for command in route.commands:
            self.run(command)
        self.link.flush()
        self.joined = route.ports

    def close(self) -> None:
        self.link.close()

    def run(self, command: str) -> None:
        expected = self._switch.reply
        if expected is None and not command.endswith("?"):
            return self.link.write(command)
        reply = self.query(command)
        if expected is not None and reply.lower() != expected.lower():
            raise self.refusal(command, reply)

    def query(self, command: str) -> str:
        if self._end != "\r":
            return self.link.query(command)
        self.link.write(command)  # a device that takes CR may answer with CR alone
        return self.link.read_until(b"\r", command).decode("latin-1").strip()

    def refusal(self, command: str, reply: str) -> BenchFault:
        return BenchFault(
            "switch_error",
            f"The switch answered {command} with {reply[:60]!r}.",
            "Check vna.switch.commands against its manual, and its power supply.",
            transient=True,
        )
