"""One run under random faults and mishaps, with an operator and a witness of the truth."""

import itertools
import os
import random
import tempfile
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import fca_hw
from fca_hw.config.simulation import FAULTS
from fca_hw.control.pinning import AMBIGUOUS, EXCHANGED
from fca_hw.placement.feasible import random_placement
from fca_hw.runs import events
from fca_sim.bench import SimulatedBench

HANG = 300.0  # s; a healthy run takes about one
SITTINGS = 12  # the first try and the resumes
DIALECTS = ["native"] * 4 + ["grbl", "grbl", "grblhal", "fluidnc", "zaber", "pi"]
ARDUINOS = ("native", "grbl")  # these restart when their port opens, on every second bench
MISHAPS = ["none", "stop", "unanswered stop", "kill", "kill", "listener"]
# No retry or homing cures these; the operator has to mend the instrument.
LASTING = {"stage.settings_changed"}
TIMED = {"link.late", "link.blocked_write", "link.unplug", "link.half_open", "stage.frozen"}
RINGING = 40e-6  # m; the simulator's stages swing by 20 um either way
WRONG_DB = 0.5  # a gain that is further than this from the truth needs a warning


@dataclass
class Outcome:
    seed: int
    fired: list[str] = field(default_factory=list)
    endings: list[str] = field(default_factory=list)  # of each sitting that was cut short
    complete: bool = False
    counts: Counter = field(default_factory=Counter)  # of what was checked
    problems: list[str] = field(default_factory=list)  # broken promises


class Killed(BaseException):
    """Stands for the end of the process; `files` are the run and the state as they were then."""

    def __init__(self, folder):
        self.files = {path: path.read_bytes() for path in folder.rglob("*.json")}
        self.files |= {path: path.read_bytes() for path in folder.glob("*.fca")}


def ring(radius, **keys):
    return {"kind": "ring", "radius": f"{radius} lambda", **keys}


def arm(level, **keys):
    return {"width": "2 mm", "level": level, **keys}


CABLE = ["-200 deg", "200 deg"]
RAIL = {"kind": "rail", "ends": [["-20 mm", "10 mm"], ["10 mm", "18 mm"]]}
ON_ARM = {"holder": "3 mm", "arm": arm(1, direction="0 deg", length="50 mm")}
MOUNTS = [
    [ring(0.25, arm=arm(1)), ring(0.4, arm=arm(2), limits=CABLE), ring(0.55, arm=arm(3))],
    [ring(0.2, arm=arm(1), limits=["-170 deg", "170 deg"]), RAIL, ON_ARM],
    [ring(0.35), RAIL],  # they cross
]


def draw(chance, seed):
    """A bench and one to three faults. One bench in three has rings, or rails and arms too."""
    mounts = chance.choice(MOUNTS) if seed % 3 == 2 else []
    count = len(mounts) or chance.choice([1, 2, 3, 3, 3, 4])
    dialects = [chance.choice(DIALECTS) for _ in range(count)]
    if chance.random() < 0.5:  # most labs buy one make
        dialects = dialects[:1] * count
    # GRBL and its kin cannot notice a stall, so nothing can be promised after one.
    blind = {"grbl", "grblhal", "fluidnc"} & set(dialects)
    names = sorted(set(FAULTS) - {"stage.stall"} if blind else FAULTS)
    weights = [
        4 if name in ("link.garbled_command", "link.exchanged_ports") else 1 for name in names
    ]
    faults = []
    for name in sorted(set(chance.choices(names, weights, k=chance.randint(1, 3)))):
        fault = {"name": name, "times": chance.choice([1, 1, 2])}
        if name in TIMED:
            fault["duration"] = f"{chance.uniform(0.05, 1):.2f} s"
        faults.append(fault)
    return fca_hw.parse_config(
        {
            "couplers": {
                "count": count,
                "mounts": [mount | {"coupler": n} for n, mount in enumerate(mounts, 1)],
            },
            "stages": {"approach": chance.choice(["0 mm", "0.2 mm"])},
            "vna": {"timeout": "0.5 s"},
            "loop": {"seed": seed},
            "search": {"effort": 0.2},
            "simulation": {
                "seed": seed,
                "speed": 1000,
                "stage_dialect": dialects,
                "faults": faults,
            },
        }
    )


def in_motion(simulator):
    return any(carriage.moving for pair in simulator.world.carriages for carriage in pair)


class Witness:
    """Compares what the bench announces with what the world really did."""

    def __init__(self, simulator, outcome):
        self.simulator, self.outcome = simulator, outcome
        self.announced = []

    def __call__(self, event):
        match event:
            case events.Measured(taken):
                self._check_sweep(taken)
            case events.StopChecked(()) | events.StateChanged("stopped" | "paused"):
                self.outcome.counts["claims of rest checked"] += 1
                if in_motion(self.simulator):
                    self.outcome.problems.append(f"false {event}")
            case events.StopChecked():
                self.outcome.counts["stops called unconfirmed"] += 1
                self.outcome.counts["  while a stage did move"] += in_motion(self.simulator)

    def _check_sweep(self, taken):
        world, fired = self.simulator.world, self.simulator.faults.fired
        self.announced.append(taken)
        self.outcome.counts["sweeps checked"] += 1
        exposure, true = world.last_exposure, world.true_positions()
        # A garbled command slows the world to real time, but not the bench's wait for ringing.
        slowed, shift = fired["link.garbled_command"], np.abs(exposure.positions - true).max()
        if not (exposure.settled or slowed) or shift > (RINGING if slowed else 1e-6):
            self.outcome.problems.append(f"sweep {taken.index} began {shift:.2g} m short of rest")
        self.outcome.counts["  taken during ringing"] += not exposure.settled
        # Backlash, and the slips that no controller without encoders can report.
        slips = fired["stage.lost_steps"] + fired["stage.drift"]
        axes = [own[0].mechanics for own in world.carriages]
        allowed = np.array([a.backlash + 2 * a.step + slips * 0.0045 * a.travel for a in axes])
        off = np.abs(world.nominal_positions() - taken.read_back)
        if (off > allowed[:, None] * world.mechanism.scale[:, :1]).any():
            self.outcome.problems.append(f"sweep {taken.index} was not taken where it says")
        expected = world.antenna.s_parameters(true, taken.sweep.frequencies)
        wrong = np.abs(taken.sweep.s - expected).max() > 8 * self.simulator.config.simulation.noise
        if wrong and not (taken.flags or fired["vna.bad_sweep"]):
            self.outcome.problems.append(f"sweep {taken.index} is not that of its placement")

    def check_result(self, result, run):
        """The couplers stand at the loop's best placement, so the true gain is that of it."""
        self.outcome.counts["gains checked"] += 1
        if abs(error := result.gain_db - self.simulator.world.gain_db()) <= WRONG_DB:
            return
        flagged = run.measurements[result.best_measurement].flags
        notes = [n for n in run.notes if n.level != "info" and "Trying again" not in n.text]
        if flagged or notes or result.verdict != "good" or not result.agreed:
            self.outcome.counts["  wrong, with a warning"] += 1
        else:
            self.outcome.problems.append(f"the gain is off by {error:.2f} dB, with no warning")


class Mishap:
    """A listener that interferes once, at a random one of the first moves."""

    def __init__(self, simulator, chance, folder):
        self.simulator, self.chance, self.folder = simulator, chance, folder
        self.kind, self.moves = chance.choice(MISHAPS), chance.randint(1, 6)
        self.moment = chance.choice([events.Planned, events.Measured])  # of a kill
        self.bench = None

    def __call__(self, event):
        simulator = self.simulator
        self.moves -= isinstance(event, events.Planned)
        if self.moves > 0 or self.kind == "none":
            return
        if self.kind == "kill":
            if isinstance(event, self.moment) and not in_motion(simulator):
                self.kind = "none"
                raise Killed(self.folder)
        elif isinstance(event, events.Planned):
            simulator.clock.slow_down(1.0)  # or the move would be over before any stop came
        elif isinstance(event, events.Moving) and in_motion(simulator):
            kind, self.kind = self.kind, "none"
            if kind == "listener":
                raise fca_hw.InputError("A listener objects.")
            if kind == "unanswered stop":
                self._deafen()
            self.bench.emergency_stop()

    def _deafen(self):
        simulator = self.simulator
        busy = [n for n, e in simulator.emulators.items() if any(c.moving for c in e.carriages)]
        how = self.chance.choice(["link.lost_command", "link.half_open", "stage.frozen", "unplug"])
        seconds = self.chance.choice([0.3, 4.0])
        simulator.clock.slow_down(1.0)
        for name in busy[:1]:
            if how == "unplug":
                simulator.servers[name].unplug(seconds)
            else:
                simulator.faults.inject(how, device=name, duration=seconds)


class Operator:
    """Says --yes to homing, and otherwise does only what a message asks for."""

    def __init__(self, simulator, chance, outcome, folder):
        self.simulator, self.outcome, self.path = simulator, outcome, folder / "run.fca"
        self.witness, self.mishap = Witness(simulator, outcome), Mishap(simulator, chance, folder)
        self.tables = simulator.tables()
        controllers = self.tables["stages"]["controllers"]
        self.pins = [each.pop("identity", None) for each in controllers]  # until told to pin
        if chance.random() < 0.5:
            for each in (each for each in controllers if each["driver"] in ARDUINOS):
                simulator.faults.inject("stage.restart_on_open", times=10**6, device=each["name"])
        self.left_at = None  # the true positions where a process left the stages at rest
        self.by_hand = False  # the couplers have just been parked
        self.placements = None  # one run in four is the closed loop, the others are scans
        if outcome.seed % 4:
            rng, constraints = np.random.default_rng(outcome.seed), simulator.config.constraints()
            drawn = (random_placement(constraints, rng) for _ in itertools.count())
            self.placements = list(itertools.islice(filter(constraints.reachable, drawn), 6))

    def sitting(self):
        """One command. Gives why it ended early, or None."""
        try:
            self._command()
        except Killed as killed:
            for path, content in killed.files.items():
                path.write_bytes(content)
            self.left_at = self.simulator.world.true_positions()
            return "killed at rest"
        except fca_hw.Interrupted:
            return "stopped"
        except fca_hw.InputError as error:
            return self._after_refusal(error)
        except fca_hw.BenchFault as fault:
            if not (fault.cause and fault.remedy):
                self.outcome.problems.append(f"{fault.kind} does not say what to do")
            if in_motion(self.simulator) and self.mishap.bench and not fault.unconfirmed:
                self.outcome.problems.append(f"a stage moves on after {fault.kind}, unsaid")
            self._put_cables_right()
            time.sleep(1.5 if fault.unconfirmed else 0.4)  # for a cable to go back in
            return fault.kind
        return None

    def _command(self):
        simulator, self.mishap.bench = self.simulator, None
        simulator.clock.slow_down(0.0)  # a mishap of the last sitting may have slowed it
        config = fca_hw.parse_config(self.tables)
        with fca_hw.Bench(config, time_scale=simulator.config.simulation.speed) as bench:
            if warning := next((note for note in bench.notes if AMBIGUOUS in note), None):
                raise fca_hw.InputError(warning)
            self.mishap.bench = bench
            bench.subscribe(self.witness)
            if self.by_hand:
                bench.home(parked=True)
                self.by_hand = False
            if self.outcome.complete:  # the command after a clean run
                return bench.home(confirmed=True)
            bench.subscribe(self.mishap)
            if self.path.exists():
                result = fca_hw.resume(bench, self.path, confirmed=True)
            elif self.placements is None:
                result = fca_hw.run(bench, self.path, confirmed=True)
            else:
                result = fca_hw.scan(bench, self.placements, self.path, confirmed=True)
        self.outcome.complete, self.left_at = True, simulator.world.true_positions()
        if self.placements is None:
            self.witness.check_result(result, fca_hw.open_run(self.path))
        return None

    def _after_refusal(self, error):
        simulator = self.simulator
        if AMBIGUOUS in str(error):
            for each, pin in zip(self.tables["stages"]["controllers"], self.pins, strict=True):
                each["identity"] = pin
            return "pinned"
        if EXCHANGED in str(error) and self._put_cables_right():
            return "recabled"
        if "listener" in str(error):
            if in_motion(simulator):
                self.outcome.problems.append("a stage moves on after a listener's exception")
            return "listener"
        if "Park them by hand" not in str(error):
            raise error
        here = simulator.world.true_positions()
        if self.left_at is not None and np.abs(here - self.left_at).max() < 0.1e-3:
            self.outcome.problems.append("left at rest, and yet it needs parking by hand")
        simulator.park()
        self.by_hand = True
        return "parked by hand"

    def _put_cables_right(self):
        servers, controllers = self.simulator.servers, self.tables["stages"]["controllers"]
        astray = [servers[c["name"]] for c in controllers if servers[c["name"]].url != c["port"]]
        if astray:
            self.outcome.counts["exchanges of ports refused"] += 1
            astray[0].exchange(astray[1])
        return bool(astray)


def carry_out(outcome, folder):
    os.environ["XDG_STATE_HOME"] = str(folder)  # where the couplers were last seen
    chance = random.Random(outcome.seed)
    with SimulatedBench(draw(chance, outcome.seed)) as simulator:
        operator = Operator(simulator, chance, outcome, folder)
        for _ in range(2):  # the run, and one more command
            while len(outcome.endings) < SITTINGS and (ending := operator.sitting()):
                outcome.endings.append(ending)
                if LASTING & set(simulator.faults.fired):
                    break
            if not outcome.complete:
                break
        outcome.fired = sorted(simulator.faults.fired)
        outcome.problems += [f"collision: {each}" for each in simulator.world.collisions]
    path, announced = operator.path, operator.witness.announced
    stored = list(fca_hw.open_run(path).measurements) if path.exists() else []
    same = len(stored) == len(announced) and all(
        np.array_equal(a.read_back, b.read_back) and np.array_equal(a.sweep.s, b.sweep.s)
        for a, b in zip(stored, announced, strict=True)
    )
    if not same:
        outcome.problems.append("the run file differs from what was announced")


def one_run(seed):
    outcome = Outcome(seed)

    def guarded():
        try:
            with tempfile.TemporaryDirectory() as folder:
                carry_out(outcome, Path(folder))
        except Exception as error:
            outcome.problems.append(f"unnamed fault: {error!r}")

    thread = threading.Thread(target=guarded, daemon=True)
    thread.start()
    thread.join(HANG)
    if thread.is_alive():
        outcome.problems.append("hang")
    if outcome.problems or not (outcome.complete or LASTING & set(outcome.fired)):
        print(outcome, flush=True)
    return outcome
