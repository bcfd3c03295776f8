"""Whether the readings can be those of the right standards, well connected.

Three standards always give a solution, so each check brings in something more: a bare port is
nearly an open, a source is passive, a thru fixes one more number than the terms need, and a
connection that is made again must read the same.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fca_hw.arrays import Complex
from fca_hw.calibration.kit import REFLECTS
from fca_hw.calibration.solving import PortTerms, Solver
from fca_hw.calibration.steps import Ports, Step
from fca_hw.rf.checks import TOLERANCE, asymmetry, check_sweep, largest_gain, roughness
from fca_hw.rf.sweep import Sweep

_ALIKE = 0.05  # of a full reflection: two readings this close are of one standard
_WORST_MATCH = 0.7  # a return loss of 3 dB
_THRU_LIMIT = 0.05  # 3 degrees or 0.4 dB, there and back
_LEAST_BARE = 0.8  # reflection; an open connector radiates little
_MOST_TURN = 15.0  # degrees between a bare port and an open
_LEAST_TURN = 0.3  # degrees, likewise
_MOST_LAG = 15e-12  # s one way; the pin and fringe of a bare connector may add that much
_NO_ERROR = 0.02  # no raw analyser is this perfect at the end of a cable
_MOST_NOISE = 0.02  # in S; more is no excuse
_UNSTEADY = 0.004  # of a full reflection
_UNCHANGED = 0.003  # likewise, where no connection was made in between


@dataclass(frozen=True)
class StepProblem:
    """A standard or connection that looks wrong."""

    kind: str  # "left_off", "alike", "exchanged", "loose", "implausible", "thru" or "check"
    text: str  # what was seen
    steps: tuple[str, ...]  # the names of those to repeat, the likeliest first


@dataclass
class CheckReport:
    problems: list[StepProblem] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)  # the checks that held, with their figures
    unchecked: list[str] = field(default_factory=list)


def examine(solver: Solver, steps: Sequence[Step], complete: bool) -> CheckReport:
    """Judge the steps that have been read; `complete` if they are enough for a calibration.

    A later check waits until the earlier ones hold.
    """
    report, done = CheckReport(), [step for step in steps if step.name in solver.raw]
    with np.errstate(all="ignore"):
        report.problems += _loose(solver, done)
        for port in solver.port_map.driven:
            found = (_port(solver, path, port) for path in solver.port_map.through(port))
            report.problems += next(filter(None, found), [])
        for check in (_bare_ports, _thrus, _reconnections, *[_antenna] * complete):
            if not report.problems:
                check(solver, done, report)
    terms = solver.ports.values()
    errors = [_rms(e) for each in terms for e in (each.directivity, each.match, each.tracking - 1)]
    if errors and max(errors) < _NO_ERROR:
        report.unchecked.append(
            "The standards read as they are, so their sweeps seem to have been corrected already; "
            "the calibration would then remove nothing."
        )
    if "bare" not in solver.raw:
        report.unchecked.append(
            "Without a sweep of the bare ports, a short and an open exchanged on every port "
            "cannot be noticed."
        )
    if not any(step.check and step.ports for step in done):
        report.unchecked.append("No standard was connected again, so repeatability is not known.")
    return report


def arms_are_shared(solver: Solver) -> bool:
    """Whether each arm of a switch reads the same on all its paths, so that thrus can be saved."""
    for port in solver.port_map.driven:
        for first, second in itertools.combinations(solver.port_map.through(port), 2):
            if first.index(port) == second.index(port):
                one, other = solver.reflects(first, port), solver.reflects(second, port)
                for name in one.keys() & other.keys():
                    slack = _UNCHANGED * _scale(solver, first, port) + 3 * _noise(solver)
                    if _rms(one[name] - other[name]) > slack:
                        return False
    return True


def _rms(values: Complex) -> float:
    """Infinite if a value is not a number, so that it passes no limit."""
    return float(np.nan_to_num(np.sqrt(np.mean(np.abs(values) ** 2)), nan=np.inf))


def _noise(solver: Solver) -> float:
    """Of one raw sweep. Bare ports have no contact that could be loose."""
    return solver.raw["bare"].scatter if "bare" in solver.raw else 0.0


def _scale(solver: Solver, path: Ports, port: int) -> float:
    """About what a full reflection reads."""
    read = [solver.reflection("bare", path, port), *solver.reflects(path, port).values()]
    return max((_rms(each) for each in read if each is not None), default=1.0)


def _loose(solver: Solver, done: Sequence[Step]) -> Iterator[StepProblem]:
    for step in done:
        if step.ports:
            scatter, port = solver.raw[step.name].scatter, step.ports[0]
            scale = _scale(solver, step.paths[0], port)
            if scatter > max(_UNSTEADY * scale, 3 * _noise(solver)):
                text = (
                    f"The {step.standard} on port {port} is loose: its sweeps differ by "
                    f"{scatter / scale:.2g}. Tighten it, and keep the cable still."
                )
                yield StepProblem("loose", text, (step.name,))


def _port(solver: Solver, path: Ports, port: int) -> list[StepProblem]:
    read, bare = solver.reflects(path, port), solver.reflection("bare", path, port)
    scale, ideal = _scale(solver, path, port), solver.standards
    names = {name: f"{name}-{port}" for name in REFLECTS}

    def plausible(terms: PortTerms) -> bool:
        return _rms(terms.match) < _WORST_MATCH and (
            bare is None or _rms(terms.correct(bare) - 1) < 1.4
        )

    for first, second in itertools.combinations(read, 2):
        if _rms(read[first] - read[second]) <= _ALIKE * scale:
            if problems := _left_off(solver, path, port):
                return problems
            text = f"The {second} on port {port} reads like the {first}: one of them is wrong."
            return [StepProblem("alike", text, (names[second], names[first]))]
    terms = solver.ports.get((path, port))
    passive = terms is not None and _rms(terms.match) < _WORST_MATCH
    if terms and passive and bare is not None and _rms(terms.correct(bare)) < _LEAST_BARE:
        text = f"Port {port} reflected too little when it was bare: something was still on it."
        return [StepProblem("implausible", text, ("bare", *names.values()))]
    if terms is None or plausible(terms):
        return _left_off(solver, path, port)
    orders = sorted(itertools.permutations(REFLECTS), key=lambda o: len(_moved(o)))[1:]
    fits = [o for o in orders if plausible(solver.one_port([read[name] for name in o]))]
    if fits:
        moved = _moved(fits[0])
        text = f"The {', the '.join(moved[:-1])} and the {moved[-1]} on port {port} were exchanged."
        if bare is None and "load" in moved:  # which of the other two cannot be told
            moved, text = REFLECTS, f"The load on port {port} was exchanged with another standard."
        elif "load" not in moved and _rms(ideal["open"] - 1) < 0.1:
            text += " Or they have offsets, which [kit] must state."
        return [StepProblem("exchanged", text, tuple(names[name] for name in moved))]
    text = (
        f"The standards on port {port} give a source match of {_rms(terms.match):.2f}, or a bare "
        "port that is no open. One of them is wrong or loose, or [kit] is another kit's."
    )
    return _left_off(solver, path, port) or [
        StepProblem("implausible", text, (*names.values(), *["bare"] * (bare is not None)))
    ]


def _moved(order: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name, taken in zip(REFLECTS, order, strict=True) if name != taken)


def _left_off(solver: Solver, path: Ports, port: int) -> list[StepProblem]:
    bare, scale = solver.reflection("bare", path, port), _scale(solver, path, port)
    if bare is None:
        return []
    problems = []
    for name, raw in solver.reflects(path, port).items():
        # An open without an offset is nearly a bare port, but never the same to within the noise.
        like_bare = _rms(solver.standards[name] - 1) < 0.5
        limit = (
            min(max(2 * _noise(solver), 1e-5 * scale), 0.01 * scale)
            if like_bare
            else _ALIKE * scale
        )
        if _rms(raw - bare) <= limit:
            other = "" if name == "open" else ", or exchanged with the open"
            text = f"The {name} on port {port} reads like the bare port: it was left off{other}."
            problems.append(StepProblem("left_off", text, (f"{name}-{port}",)))
    return problems


def _bare_ports(solver: Solver, done: Sequence[Step], report: CheckReport) -> None:
    """A bare connector lags a little. Any other turn is a length that [kit] misstates."""
    read = {place: solver.reflection("bare", *place) for place in solver.ports}
    opens = [solver.ports[place].correct(raw) for place, raw in read.items() if raw is not None]
    if not opens:
        return
    turns = np.degrees(np.angle(opens)).mean(axis=1)
    degrees_per_second = 720 * solver.frequencies.mean()  # of a delay, there and back
    if turns.max() > _MOST_TURN:
        delay = turns.max() / degrees_per_second
        report.unchecked.append(
            f"A bare port reads {turns.max():.0f} degrees ahead of an open, as if the short and "
            f"the open were at least {delay * 1e12:.0f} ps longer than [kit] says. Check it."
        )
    elif -turns.min() > max(_MOST_TURN, _MOST_LAG * degrees_per_second):
        delay = -turns.min() / degrees_per_second
        report.unchecked.append(
            f"A bare port reads {-turns.min():.0f} degrees behind an open, as if the short and "
            f"the open were up to {delay * 1e12:.0f} ps shorter than [kit] says. Check it."
        )
    elif np.abs(turns).min() < _LEAST_TURN and not _noise(solver):  # else `_left_off` can tell
        port = [at[1] for at, raw in read.items() if raw is not None][np.abs(turns).argmin()]
        report.unchecked.append(
            f"The open on port {port} reads like the bare port, so it may have been left off."
        )
    else:
        report.passed.append(f"Bare ports read as opens, to {np.abs(turns).max():.0f} degrees.")


def _thrus(solver: Solver, done: Sequence[Step], report: CheckReport) -> None:
    errors = []
    for step in (step for step in done if step.standard == "thru"):
        (a, b), path = step.ports, step.paths[0]
        where = f"The thru from port {a} to port {b}"
        passed = solver.raw[step.name].s[path][:, path.index(b), path.index(a)]
        if _rms(passed) < 0.03 * _scale(solver, path, a) * _rms(solver.standards["thru"][:, 1, 0]):
            text = f"{where} passes nothing: it was left off, or is on other ports."
            report.problems.append(StepProblem("left_off", text, (step.name,)))
        elif not (terms := solver.thru(path, a, b)):
            continue
        elif (match := max(_rms(each.match) for each in terms.values())) > _WORST_MATCH:
            text = f"{where} gives a load match of {match:.2f}: it is loose, or no thru."
            report.problems.append(StepProblem("thru", text, (step.name,)))
        elif not solver.port_map.one_path:
            ratio = _closure(solver, path, a, b)
            errors.append(error := _rms(ratio - 1))
            noise = max(6 * _noise(solver) / _scale(solver, path, a), 2 * _roughness(ratio))
            if error <= _THRU_LIMIT + noise:
                continue
            suspects = tuple(f"{name}-{port}" for port in (b, a) for name in ("short", "open"))
            if _rms(_closure(_exchanging(solver, b), path, a, b) - 1) < min(error, 0.3):
                text = (
                    f"{where} is half a turn from their reflections: on one of the two, the short "
                    "and the open were exchanged. Or kit.thru.delay is wrong."
                )
                report.problems.append(StepProblem("exchanged", text, suspects))
            else:
                text = (
                    f"{where} disagrees with their shorts and opens by {error:.2g} "
                    f"({np.degrees(np.angle(ratio.mean())):.0f} degrees there and back). "
                    "One of them is loose, a delay in [kit] is wrong, or the sweeps are noisy."
                )
                report.problems.append(StepProblem("thru", text, (step.name, *suspects)))
    if errors and not report.problems:
        report.passed.append(f"Each thru agrees with the shorts and opens to {max(errors):.2g}.")


def _closure(solver: Solver, path: Ports, a: int, b: int) -> Complex:
    """(P,): the way there and back by the thru, over that by the reflections; ideally 1."""
    terms = solver.thru(path, a, b)
    there, back = terms[a, b], terms[b, a]
    by_reflection = solver.ports[path, a].round_trip(back.match)
    by_reflection *= solver.ports[path, b].round_trip(there.match)
    return np.asarray(there.tracking * back.tracking / by_reflection)


def _exchanging(solver: Solver, port: int) -> Solver:
    """As if the short and the open of that port had been connected the other way round."""
    raw, short, opened = solver.raw, f"short-{port}", f"open-{port}"
    return replace(solver, raw=raw | {short: raw[opened], opened: raw[short]})


def _roughness(corrected: Complex) -> float:
    """Noise along a sweep (P,), which is all that files tell of theirs. A fault runs smoothly."""
    return min(roughness(corrected), _MOST_NOISE)


def _reconnections(solver: Solver, done: Sequence[Step], report: CheckReport) -> None:
    for step in (step for step in done if step.check and step.ports):
        (port,), path = step.ports, step.paths[0]
        raw, terms = solver.reflection(step.name, path, port), solver.ports.get((path, port))
        if raw is None or terms is None:
            continue
        miss = terms.correct(raw) - solver.standards[step.standard]
        error, noise = _rms(miss), max(_noise(solver) / _rms(terms.tracking), _roughness(miss))
        text = (
            f"Connected again, the {step.standard} on port {port} reads {error:.2g} from its value."
        )
        if error <= TOLERANCE + 2 * noise:
            report.passed.append(text)
        else:
            text += " Once it was loose or wrong, or the analyser has drifted or is noisy."
            report.problems.append(
                StepProblem("check", text, (step.name, f"{step.standard}-{port}"))
            )


def _antenna(solver: Solver, done: Sequence[Step], report: CheckReport) -> None:
    port_map = solver.port_map
    if "antenna" not in solver.raw:
        report.unchecked.append("The antenna was not measured, so it is not known to read passive.")
        return
    for step, port in [*(("antenna", port) for port in port_map.driven), ("reversed", 1)]:
        path = port_map.through(port)[0]
        raw, terms = solver.reflection(step, path, port), solver.ports[path, port]
        known = {"the bare port": solver.reflection("bare", path, port)}
        known |= {f"the {name}": solver.reflects(path, port)[name] for name in ("short", "open")}
        for what, other in known.items():
            if (
                raw is not None
                and other is not None
                and _rms(raw - other) < 0.02 * _rms(terms.tracking)
            ):
                text = f"Port {port} reads like {what}: the antenna was left off."
                report.problems.append(StepProblem("left_off", text, (step,)))
                return
    if port_map.one_path and "reversed" in solver.raw:
        one, other = (solver.raw[name].s[1, 2][:, 0, 0] for name in ("antenna", "reversed"))
        if _rms(one - other) < _UNCHANGED * _scale(solver, (1, 2), 1) + 2 * _noise(solver):
            text = "The antennas read the same both ways round: the cables were not exchanged."
            report.problems.append(StepProblem("alike", text, ("reversed", "antenna")))
            return
    raws = np.array([solver.raw["antenna"].s[path] for path in port_map.paths])
    sweeps = [Sweep(solver.frequencies, s) for s in solver.calibration().correct(raws)]
    findings = [f for sweep in sweeps for f in check_sweep(sweep) if f.kind != "not_measured"]
    if findings:
        text = f"The corrected antenna cannot be right. {findings[0].message}"
        report.problems.append(StepProblem("check", text, ("antenna",)))
        return
    text = f"The antenna is passive (largest gain {max(largest_gain(s).max() for s in sweeps):.3f})"
    if len(port_map.driven) > 1:
        text += f" and reciprocal to {max(asymmetry(s).max() for s in sweeps):.2g}"
    report.passed.append(f"{text}.")
