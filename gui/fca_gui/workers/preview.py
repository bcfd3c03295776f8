"""A target that is only being tried out, and what the library works out about it meanwhile."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fca_gui.state.scene import Model
from fca_gui.workers.threads import Background, Mailbox
from fca_hw.arrays import Complex, Real
from fca_hw.control.bench import Bench
from fca_hw.errors import InputError
from fca_hw.motion import Plan
from fca_hw.placement.maps import gain_at, gain_map
from fca_hw.placement.problem import Placement
from fca_hw.placement.search import refine, solve

_MAP_POINTS, _HASTY_POINTS = 80, 32  # along each side; the latter while the target keeps changing
_REST = 0.15  # s that a target must stand still before its path is planned


@dataclass(frozen=True, eq=False)
class HeatMap:
    coupler: int  # from 0
    bounds: Real  # [[x_min, x_max], [y_min, y_max]] in metres, of the outermost points
    values: Real  # (y, x) dB; a spot that is not allowed has the value of the nearest that is
    track: Real | None = None  # (K, 2) m along a ring or rail; `values` are (1, K), NaN if barred


class Preview:
    """Nothing here moves a stage. Positions are (N, 2) in metres."""

    def __init__(self, mailbox: Mailbox, failed: Callable[[str], object]) -> None:
        self.target: Real | None = None
        self.refusal = ""  # why the bench would not go there
        self.plan: Plan | None = None
        self.heat: HeatMap | None = None
        self.trace: Real | None = None  # dB, of the search that found the target
        self.schedule: Real | None = None  # (M, N, 2) of a scan that is being set up
        self.loads: Complex | None = None  # (N,) ohm of a new target, until they are taken
        self._failed = failed
        # A long search must hold up neither the map nor the plan.
        self._searches, self._maps, self._plans = (Background(mailbox) for _ in range(3))
        self._mapped: tuple[Model, int, int, bytes] | None = None
        self._checked: tuple[object, ...] = ()
        self._plan_due: float | None = None

    @property
    def following(self) -> bool:
        return self._searches.busy("follow")

    @property
    def searching(self) -> bool:
        return self._searches.busy("search") or self.following

    @property
    def busy(self) -> bool:
        threads = (self._searches, self._maps, self._plans)
        return self._plan_due is not None or any(thread.busy() for thread in threads)

    def place(self, target: Real | None) -> None:
        """Set the target by hand, which overrules a search under way."""
        self.cancel_search()
        self.target, self.trace, self.loads = target, None, None

    def cancel_search(self) -> None:
        for name in ("follow", "search"):
            self._searches.cancel(name)

    def warm_up(self, model: Model, start: Real) -> None:
        """Load the compiled search now, and not in the middle of a drag or a run."""
        self._searches.submit(
            "load", lambda _: refine(model.problem, start), lambda _: None, self._failed
        )

    def follow(self, model: Model, start: Real | None) -> None:
        """Climb to the nearest optimum, quickly enough to keep up with the mouse."""
        if start is None:
            return self.optimise(model)
        self._searches.cancel("search")
        self._searches.submit(
            "follow", lambda _: refine(model.problem, start, hasty=True), self._found, self._failed
        )

    def optimise(self, model: Model, start: Real | None = None) -> None:
        """The whole search, as the settings ask for it."""
        wish = model.config.search

        def work(cancel: threading.Event) -> Placement:
            return solve(model.problem, wish.method, wish.seed, wish.effort, start, cancel)

        self._searches.cancel("search")
        self._searches.submit("search", work, self._found, self._failed)

    def keep_map(self, model: Model, positions: Real | None, coupler: int) -> None:
        """See that `heat` is, or soon will be, for this coupler. No positions, no map."""
        if positions is None:
            self._maps.cancel("map")
            self.heat = self._mapped = None
            return
        points = _HASTY_POINTS if self.searching else _MAP_POINTS
        wanted = (model, coupler, points, np.delete(positions, coupler, axis=0).tobytes())
        if wanted != self._mapped:
            self._mapped = wanted
            self._maps.submit(
                "map",
                lambda _: _heat_map(model, positions, coupler, points),
                self._show_map,
                lambda _: self._show_map(None),  # the others are where the model has no answer
            )

    def keep_plan(self, model: Model, bench: Bench | None) -> None:
        """See that `refusal` and `plan` are for the target, and for the bench if it is ready."""
        target = None if self.following else self.target  # which is about to change again
        present = bench.positions if bench else None
        places = (None if each is None else each.tobytes() for each in (target, present))
        if (asked := (model, bench, *places)) != self._checked:
            self._checked, self.plan, self._plan_due = asked, None, None
            self._plans.cancel("plan")
            self.refusal = "" if target is None else _refusal(model, bench, target)
            if bench and target is not None and not self.refusal:
                self._plan_due = time.monotonic() + _REST
        if self.plan_is_due and bench and target is not None:
            self._plan_due = None
            self._plans.submit("plan", lambda _: bench.plan(target), self._planned, self._refused)

    @property
    def plan_is_due(self) -> bool:
        return self._plan_due is not None and time.monotonic() >= self._plan_due

    def close(self) -> None:
        for thread in (self._searches, self._maps, self._plans):
            thread.close()

    def _found(self, placement: Placement) -> None:
        self.target, self.trace = placement.positions, placement.trace
        self.loads = placement.loads

    def _show_map(self, heat: HeatMap | None) -> None:
        self.heat = heat

    def _planned(self, plan: Plan) -> None:
        self.plan = plan

    def _refused(self, why: str) -> None:
        self.refusal = why


def _refusal(model: Model, bench: Bench | None, target: Real) -> str:
    if bench is None:
        why = model.constraints.violation(target)
        return f"The target is refused: {why}." if why else ""
    try:
        bench.frame.target(target, bench.positions)
    except InputError as error:
        return str(error)
    return ""


def _heat_map(model: Model, positions: Real, coupler: int, points: int) -> HeatMap | None:
    from scipy.ndimage import distance_transform_edt

    bounds, problem = model.constraints.reach[coupler].bounds, model.problem.with_loads(model.loads)
    if (mechanism := model.mechanism).mounts[coupler].kind != "xy":
        first, last = mechanism.spans[coupler].T
        track = mechanism.positions(np.linspace(first, last, 3 * points), coupler)
        with np.errstate(all="ignore"):
            values = gain_at(problem, positions, coupler, track)[None]
        values[~np.isfinite(values)] = np.nan
        return None if np.isnan(values).all() else HeatMap(coupler, bounds, values, track)
    xs, ys = (np.linspace(low, high, points) for low, high in bounds)
    with np.errstate(all="ignore"):
        values = gain_map(problem, positions, coupler, xs, ys)
    if (missing := ~np.isfinite(values)).all():
        return None
    # The view cuts out the forbidden spots along their true outlines, not along the grid.
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return HeatMap(coupler, bounds, values[tuple(nearest)])
