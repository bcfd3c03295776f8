"""Each controller is the one that the file means, or the operator is warned."""

import pytest
from serial.tools.list_ports_common import ListPortInfo

import fca_hw
from fca_hw import BenchFault, InputError

TWO_BOARDS = {"couplers.count": 2, "simulation.stage_dialect": "grbl"}
PLACE = [[-9e-3, -9e-3], [9e-3, -9e-3]]


def configured(simulator, *changes):
    """The simulated bench as hardware, with no pins but those in `changes`."""
    tables = simulator.tables()
    for controller, change in zip(
        tables["stages"]["controllers"], changes or ({}, {}), strict=True
    ):
        del controller["identity"]
        controller.update(change)
    return fca_hw.parse_config(tables)


def hardware(config):
    return fca_hw.Bench(config, time_scale=1000, parked=True)


@pytest.fixture
def usb(monkeypatch):
    """Plugs ports into the system's list."""
    ports = []
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)

    def plug(device, serial, socket):
        ports.append(ListPortInfo(device, skip_link_detection=True))
        ports[-1].serial_number, ports[-1].location = serial, socket

    return plug


@pytest.mark.parametrize(
    ("dialect", "count"),
    [("native", 4), ("grbl", 2), ("grblhal", 4), ("fluidnc", 4), ("zaber", 8), ("pi", 4)],
)
def test_exchanged_ports_are_refused_by_name_before_anything_moves(simulate, dialect, count):
    simulator = simulate({"couplers.count": count, "simulation.stage_dialect": dialect})
    with simulator.bench() as bench:
        assert not any("told apart" in note for note in bench.notes)
    simulator.faults.inject("link.exchanged_ports")
    with pytest.raises(BenchFault, match=r'"stage1" should report.*That is controller "stage2"'):
        simulator.bench().connect()
    report = fca_hw.examine(simulator.config, simulator.stages, simulator.vna)
    assert [report[f"stage stage{n}"][-1].level for n in (1, 2)] == ["error", "error"]


def test_two_that_are_not_pinned_draw_a_warning_that_names_both(simulate, tmp_path):
    config = configured(simulate(TWO_BOARDS))
    (finding,) = fca_hw.examine(config)["controllers"]
    assert finding.level == "warning" and '"stage1" and "stage2"' in finding.text
    assert 'identity = "EMULATOR2" for stage2' in finding.remedy
    with hardware(config) as bench:
        result = fca_hw.scan(bench, [PLACE], tmp_path / "scan.fca")
    assert finding.text in fca_hw.open_run(result.run_file).notes[0].text
    assert finding.text in result.to_dict()["warnings"][0]


def test_exchange_of_boards_with_other_axes_is_not_blamed_on_the_file_alone(simulate):
    simulator = simulate({"couplers.count": 4})
    simulator.servers["stage1"].exchange(simulator.servers["stage2"])
    with pytest.raises(InputError, match=r'(?s)has no axis.*"stage1" and "stage2" cannot be told'):
        hardware(configured(simulator)).connect()


@pytest.mark.parametrize("dialect", ["native", "grbl"])
def test_board_that_is_refused_for_another_s_settings_points_to_the_ports(simulate, dialect):
    mounts = [{"coupler": 1, "kind": "ring", "radius": "0.3 lambda"}]
    values = {"couplers.count": 2, "couplers.mounts": mounts, "simulation.stage_dialect": dialect}
    simulator = simulate(values)
    simulator.faults.inject("link.exchanged_ports")
    with pytest.raises(fca_hw.InputError, match='not exchanged with that of "stage2"'):
        simulator.bench().connect()


def test_name_that_both_report_pins_neither(simulate):
    simulator = simulate(TWO_BOARDS)
    assert "controllers" not in fca_hw.examine(configured(simulator, {"identity": "emulator1"}, {}))
    simulator.emulators["stage2"].label = "EMULATOR1"
    assert "controllers" in fca_hw.examine(configured(simulator, {"identity": "emulator1"}, {}))


def test_usb_pins_find_their_boards_under_any_name(simulate, usb):
    simulator = simulate(TWO_BOARDS)
    config = configured(simulator, {"port": "usb:serial=a1"}, {"port": "USB:socket=1-2"})
    first, second = simulator.servers.values()
    first.exchange(second)
    usb(first.url, "A1", "1-2.1:1.0")
    usb(second.url, None, "1-2:1.0")
    with hardware(config) as bench:
        bench.home()
        bench.move(PLACE)
        assert bench.notes == []
    world = simulator.world
    assert (world.true_positions() - world.offsets).ravel() == pytest.approx(
        [*PLACE[0], *PLACE[1]], abs=60e-6
    )


@pytest.mark.parametrize(
    ("port", "error", "says"),
    [
        ("usb:serial=0002", BenchFault, "is not plugged in"),
        ("usb:serial=0001", BenchFault, "COM3 or COM4"),
        ("usb:0001", InputError, "usb:serial="),
    ],
)
def test_usb_pin_that_means_no_one_port_is_refused(simulate, usb, port, error, says):
    usb("COM3", "0001", "1-1")
    usb("COM4", "0001", "1-2")
    with pytest.raises(error, match=says):
        hardware(configured(simulate(TWO_BOARDS), {"port": port}, {})).connect()
