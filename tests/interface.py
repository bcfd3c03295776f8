"""Lists what programs can rely on: names, arguments, commands, flags, and keys.

At a release, `python -m tests.interface tests/data/released/VERSION.json` stores the list.
"""

import contextlib
import inspect
import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import typer

import fca_hw
from fca_hw.cli.app import app
from fca_hw.config.describing import tables
from fca_sim import SimulatedBench
from tests.support import DATA, invoke_json

# Modules with all that they define or export, and single names that the manual gives.
MODULES = (
    "fca_hw",
    "fca_hw.runs.events",
    "fca_hw.drivers.stages.base",
    "fca_hw.drivers.vna.base",
    "fca_sim.studies",
)
NAMES = (
    "fca_hw.drivers.stages.link:Link",
    "fca_hw.errors:BenchFault",
    "fca_sim:SimulatedBench",
    "fca_sim.analysers.contract:AnalyserContract",
    "fca_sim.analysers.contract:EmulatedAnalyserContract",
    "fca_sim.analysers.sweeper:Hardware",
    "fca_sim.analysers.sweeper:Sweeper",
    "fca_sim.server:Device",
    "fca_sim.stages.base:Emulator",
    "fca_sim.stages.contract:EmulatedStageContract",
    "fca_sim.stages.contract:StageContract",
)
COMMANDS = (
    "init bench.toml",
    "doctor bench.toml",
    "optimize",
    "evaluate bench.toml",
    "home",
    "move bench.toml",
    "move bench.toml --dry-run",
    "measure bench.toml",
    "scan --pair 0 1 --points 2",
    "run --dry-run",
    "run --out run.fca",
    "show run.fca",
    "export run.fca --format csv",
    "fit run.fca --out twin.json",
    "inspect {data}/benches/a/p1.s4p",
    "study sweep --vary couplers.count=1 --scheme single --trials 1 --workers 1 --out study",
)


def public(thing):
    names = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
    inherited = {name for base in type(thing).__mro__ if not _ours(base) for name in dir(base)}
    if inspect.isclass(thing):
        inherited |= {name for base in thing.__mro__ if not _ours(base) for name in dir(base)}
    return sorted(name for name in names - inherited if not name.startswith(("_", "test_")))


def _ours(thing):
    return getattr(thing, "__module__", "").startswith("fca_")


def arguments(function):
    """As "name", "name=" if it is optional, and with "*" in front if it must be named."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in parameters
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def python_names():
    things = {
        name: getattr(import_module(name.split(":")[0]), name.split(":")[1]) for name in NAMES
    }
    for name in MODULES:
        module = import_module(name)
        own = [key for key, value in vars(module).items() if _ours(value) and key[0] != "_"]
        own = [key for key in own if getattr(module, key).__module__ == name]
        things |= {f"{name}:{key}": getattr(module, key) for key in getattr(module, "__all__", own)}
    for name, thing in list(things.items()):
        if inspect.isclass(thing):
            things |= {f"{name}.{key}": getattr(thing, key, None) for key in public(thing)}
    return {name: arguments(thing) if _ours(thing) else [] for name, thing in things.items()}


def attributes(folder):
    """Of the objects that the functions give."""
    config, run = fca_hw.load_config(), fca_hw.open_run(folder / "run.fca")
    best = fca_hw.optimize(config)
    with SimulatedBench(config) as simulator, simulator.bench() as bench:
        objects = {
            "config": config,
            "simulator": simulator,
            "simulator.world": simulator.world,
            "simulator.faults": simulator.faults,
            "bench": bench,
            "fault": fca_hw.BenchFault("kind", "cause", "remedy"),
            "optimize": best,
            "optimize.sensitivity": best.sensitivity,
            "resume": fca_hw.resume(bench, run.path),
            "open_run": run,
            "fit": run.fit,
            "fit.twin": run.fit.twin,
            "sweep": run.measurements[0].sweep,
        }
        return {name: public(thing) for name, thing in objects.items()}


def flags(command, name="fca"):
    found = {name: sorted(o for p in command.params for o in p.opts if o.startswith("-"))}
    for word, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{name} {word}")
    return found


def json_keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, prefix)}
    if not isinstance(value, dict) or prefix in ("serial_ports.", "instruments."):
        return set()
    inner = (key for name, item in value.items() for key in json_keys(item, f"{prefix}{name}."))
    return {*(prefix + name for name in value), *inner}


def interface(folder):
    with contextlib.chdir(folder):
        outputs = {
            command: sorted(json_keys(invoke_json(*(w.format(data=DATA) for w in command.split()))))
            for command in COMMANDS
        }
    return {
        "python": python_names(),
        "attributes": attributes(folder),
        "flags": flags(typer.main.get_command(app)),
        "json": outputs,
        "configuration": {table.name: sorted(table.keys) for table in tables()},
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = interface(Path(scratch))
    lines = (
        f'"{part}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in each.items()) + "\n}"
        for part, each in parts.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
