"""The user's own study: any keys of a configuration over a grid."""

import inspect
import json
import math
import os
import pickle
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fca_hw.config import Config
from fca_hw.config.reading import with_objective
from fca_hw.errors import InputError
from fca_hw.placement.objective import Objective, ObjectiveLike
from fca_hw.twin.channel import rate
from fca_sim.studies import publishing
from fca_sim.studies.charts import Axis, Chart, Series
from fca_sim.studies.estimates import Estimate, estimate
from fca_sim.studies.grid import ValueGrid
from fca_sim.studies.outcome import Study
from fca_sim.studies.running import Progress, check_options, complete
from fca_sim.studies.schemes import LABELS, ON_THE_BENCH, known_scheme, random_others
from fca_sim.studies.store import Store, open_store
from fca_sim.studies.tasks import Cell, Row

USUAL_SCHEMES = ("global", "paper", "single", "fixed", "espar", "array", "6dma")
BENCH_TABLES = ("simulation", "loop", "stages", "vna")
MAX_PANELS, MAX_PAGE_ROWS = 12, 500
METRICS = {"gain_db": "Gain (dB)", "snr_db": "SNR (dB)", "rate_bps_hz": "Rate (bit/s/Hz)"}
OBJECTIVE_METRICS = {"objective_db": "Objective (dB)"}
MATCH_METRICS = {"realised_gain_db": "Realised gain (dB)"}
BENCH_METRICS = {"loss_db": "Loss (dB)"}
LOOP_METRICS = {
    "measurements": "Measurements",
    "reported_error_db": "Error of the reported gain (dB)",
    "agreed": "Share of runs that agreed",
    "collisions": "Collisions",
}
_DRAWN = {
    "gain_db": "gain",
    "rate_bps_hz": "rate",
    "objective_db": "objective",
    "loss_db": "loss",
    "measurements": "measurements",
    "reported_error_db": "reported_error",
}
Key = tuple[tuple[int, ...], str]  # point and scheme


def sweep(
    config: Config,
    vary: Mapping[str, Sequence[Any]],
    out: str | os.PathLike[str],
    *,
    schemes: Sequence[str] = (),
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    objective: ObjectiveLike | None = None,
) -> Study:
    """Run schemes at every combination of some keys' values, as `fca study sweep` does.

    Worker processes import your script, so call this under `if __name__ == "__main__":`.

    Args:
        config: What the keys vary from.
        vary: Dotted keys, each with its values as in the file: {"couplers.count": [1, 2, 3]}.
        out: A new or empty folder, or that of the same study, which then carries on.
        schemes: Keys of `SCHEMES`, "closed_loop" or "open_loop"; by default they follow `vary`.
        trials: At each point; by default 200 with random paths, else or on a bench 20.
        seed: Of channels, searches and simulated benches.
        workers: Local processes; by default one for each core.
        scheduler: The address of a Dask cluster, in place of local processes.
        progress: Is called with the trials done and their total.
        objective: Replaces that of [search], as in `fca_hw.optimize`. Define it at the top level
            of a module, so that workers can import it. Not for the simulated bench. A study
            knows it by its source alone, so use a new folder if a value that it reads changes.

    Returns:
        The study, whose `table` has one row for each point and scheme.
    """
    config, checked = with_objective(config, objective)
    folder, grid = Path(out), ValueGrid(config, vary)
    names = _schemes(schemes, list(vary))
    if trials is None:
        drawn = any(c.channel.random_paths or random_others(c) for c in grid.configs.values())
        trials = 200 if drawn and "closed_loop" not in names else 20
    check_options(trials, seed, workers, scheduler)
    own = [_fingerprint(objective, names, workers)] if objective and checked else []
    cells = {
        (point, name): Cell(each, name, trials, seed, objective=checked)
        for point, each in grid.configs.items()
        for name in names
    }
    metrics = METRICS | (BENCH_METRICS if ON_THE_BENCH.keys() & names else {})
    metrics |= LOOP_METRICS if "closed_loop" in names else {}
    metrics |= MATCH_METRICS
    if own or any(
        c.search.objective != "gain" or c.search.bandwidth for c in grid.configs.values()
    ):
        metrics |= OBJECTIVE_METRICS
    identity = json.dumps([config.source, sorted(vary), seed, *own], sort_keys=True, default=str)
    with open_store(folder, identity) as store:
        complete(store, list(cells.values()), workers, scheduler, progress)
        means = {key: _means(store, cell, metrics) for key, cell in cells.items()}
        warnings = list(_failures(store, grid, cells, means))
        if not any(each["gain_db"].count for each in means.values()):
            raise InputError(f"No trial gave a result. {warnings[0]}")
        table = [_record(grid, key, each, trials) for key, each in means.items()]
        header, columns = list(table[0]), [*metrics, "error"]
        publishing.write_table(folder / "results.csv", header, (list(r.values()) for r in table))
        publishing.write_table(
            folder / "trials.csv",
            [*header[: len(vary)], "scheme", "trial", *columns],
            (
                [*grid.cells(point).values(), scheme, trial, *map(row.get, columns)]
                for (point, scheme), cell in cells.items()
                for trial, row in enumerate(_rows(store, cell))
            ),
        )
        if len({point[1:] for point in grid.configs}) > MAX_PANELS:
            warnings.append(f"The figures show the first {MAX_PANELS} panels; the tables have all.")
        charts = [_chart(grid, means, m, metrics[m]) for m in _DRAWN if m in metrics]
        charts = [chart for chart in charts if chart.series]
        figures = [publishing.write_chart(folder, chart) for chart in charts]
        text = f"{trials} trials a point, seed {seed}. Bands are 95% intervals of the mean."
        rows = summary(table)[: 1 + MAX_PAGE_ROWS]
        html = publishing.html_table("Results", "results.csv has the whole table.", rows)
        title = f"Sweep of {', '.join(vary) or 'one point'}"
        page = publishing.write_page(folder, title, " ".join([text, *warnings]), figures, html)
    return Study(page, [chart.name for chart in charts], trials, table, warnings)


def summary(table: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The table for people to read, with its header first."""
    keys = list(table[0])[: list(table[0]).index("scheme") + 1]
    shown = [
        metric
        for metric in ("gain_db", "objective_db", "loss_db", "measurements")
        if metric in table[0]
    ]
    shown += [] if "loss_db" in shown else ["rate_bps_hz"]
    labels = METRICS | OBJECTIVE_METRICS | BENCH_METRICS | LOOP_METRICS

    def figure(mean: float, margin: float) -> str:
        parts = (f"{part:z.2f}" for part in (mean, margin) if not math.isnan(part))
        return " ± ".join(parts)

    return [[*keys, *(labels[metric] for metric in shown), "Failed"]] + [
        [
            *(f"{row[key]:g}" if isinstance(row[key], float) else str(row[key]) for key in keys),
            *(figure(row[metric], row[f"{metric}_ci95"]) for metric in shown),
            str(row["failed"]),
        ]
        for row in table
    ]


def _schemes(schemes: Sequence[str], keys: Sequence[str]) -> list[str]:
    """Refuses keys that the schemes never read, since equal rows would pass for a finding."""
    of_the_bench = [key for key in keys if key.lower().startswith(BENCH_TABLES)]
    usual = tuple(ON_THE_BENCH) if of_the_bench else USUAL_SCHEMES
    asked = [schemes] if isinstance(schemes, str) else schemes
    names = list(dict.fromkeys(known_scheme(name, LABELS) for name in asked or usual))
    if of_the_bench and not ON_THE_BENCH.keys() & names:
        raise InputError(
            f"{of_the_bench[0]} matters only on the simulated bench. Add the scheme closed_loop."
        )
    for key in map(str.lower, keys):
        if key in ("search.step", "search.position_error", "search.load_tolerance"):
            raise InputError(
                f"{key} changes nothing in a study. Use it with `fca optimize`, or vary "
                "simulation.offset or simulation.backlash to see what inexact stages cost."
            )
        if key == "search.method" and "closed_loop" not in names:
            raise InputError(
                f"{key} matters only to the scheme closed_loop. To compare the two methods, "
                "use --scheme global --scheme paper in its place."
            )
    return names


def _fingerprint(objective: ObjectiveLike, schemes: Sequence[str], workers: int | None) -> str:
    """The source of the user's objective, so that a study does not carry on with another."""
    if ON_THE_BENCH.keys() & schemes:
        raise InputError(
            "The simulator's truth scores the built-in objectives only. Leave out closed_loop and "
            "open_loop, or give your objective to fca_hw.run."
        )
    try:
        if workers != 1:
            pickle.dumps(objective)
    except (pickle.PicklingError, AttributeError, TypeError):
        raise InputError(
            "Workers cannot import this objective. Define it with `def` at the top level of a "
            "module, or pass workers=1."
        ) from None
    function: Any = objective.terms_db if isinstance(objective, Objective) else objective
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return repr(function)


def _rows(store: Store, cell: Cell) -> Iterator[Row]:
    budget = cell.config.snr_db(0.0)
    for row in store.rows(cell):
        if "gain_db" in row:
            row["snr_db"] = row["gain_db"] + budget
            row["rate_bps_hz"] = rate(row["snr_db"])
        yield row


def _means(store: Store, cell: Cell, metrics: Mapping[str, str]) -> dict[str, Estimate]:
    return {m: estimate(row[m] for row in _rows(store, cell) if m in row) for m in metrics}


def _failures(
    store: Store, grid: ValueGrid, cells: dict[Key, Cell], means: dict[Key, dict[str, Estimate]]
) -> Iterator[str]:
    for (point, scheme), cell in cells.items():
        where, found = f"{scheme} at {grid.name(point) or 'this point'}", means[point, scheme]
        if failed := cell.trials - found["gain_db"].count:
            reason = next(row["error"] for row in store.rows(cell) if "error" in row)
            yield f"{failed} of {cell.trials} trials of {where} failed: {reason}"
        if "collisions" in found and found["collisions"].mean > 0:
            yield f"Couplers collided in {where}. Raise stages.uncertainty to cover the errors."


def _record(grid: ValueGrid, key: Key, means: dict[str, Estimate], trials: int) -> dict[str, Any]:
    counted = means["gain_db"].count
    record = {**grid.cells(key[0]), "scheme": key[1], "trials": counted, "failed": trials - counted}
    for metric, found in means.items():
        record |= {metric: found.mean, f"{metric}_ci95": found.margin}
    return record


def _chart(
    grid: ValueGrid, means: dict[Key, dict[str, Estimate]], metric: str, label: str
) -> Chart:
    """The first key runs along x, and each combination of the others has a panel."""
    axis, places = _x_axis(grid)
    order = sorted(range(len(places)), key=places.__getitem__)
    series = []
    panels = list(dict.fromkeys(point[1:] for point in grid.configs))[:MAX_PANELS]
    for rest in panels:
        points = [(k, *rest) for k in order] if grid.dimensions else [()]
        panel = grid.name(points[0], skip=1).replace(", ", "\n")[:200]
        for scheme in dict.fromkeys(scheme for _, scheme in means):
            found = [means[point, scheme][metric] for point in points]
            if any(each.count for each in found):
                series.append(Series.of(scheme, sorted(places), found, panel))
    return Chart(_DRAWN[metric], label, "", axis, Axis(metric, label), series)


def _x_axis(grid: ValueGrid) -> tuple[Axis, Sequence[float]]:
    if not grid.dimensions:
        return Axis("point", "", {0: ""}), [0]
    first = grid.dimensions[0]
    if (numbers := first.numbers) is None:
        ticks: dict[float, str] = {k: str(value)[:30] for k, value in enumerate(first.values)}
        return Axis(f"index of {first.key}", first.key, ticks), list(ticks)
    ordered = sorted(numbers)
    log = ordered[0] > 0 and ordered[-1] >= 30 * ordered[0] and len(numbers) <= 10
    whole = all(isinstance(value, int) for value in first.values) and len(numbers) <= 10
    ticks = {number: f"{number:g}" for number in numbers} if log or whole else {}
    return Axis(first.heading, first.heading, ticks, log), numbers
