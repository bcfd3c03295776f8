"""Runs the paper's study and writes it out."""

import os
from pathlib import Path

from fca_sim.studies import publishing
from fca_sim.studies.outcome import Study
from fca_sim.studies.paper.claims import Claim, claims
from fca_sim.studies.paper.figures import charts
from fca_sim.studies.paper.plan import FCA, Results, StudyPlan
from fca_sim.studies.running import Progress, check_options, complete
from fca_sim.studies.store import open_store

FULL_TRIALS, QUICK_TRIALS = 200, 8
_VERDICTS = (
    "Each figure is a mean with its 95% interval, and a difference is taken channel by channel. "
    "A claim holds if the whole interval lies in the claimed range. Where the paper "
    "gives words and no number, the range is our reading of them."
)


def reproduce_paper(
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Draw Figs. 3 to 14 of the paper and test its claims, as `fca study paper` does.

    Worker processes import your script, so call this under `if __name__ == "__main__":`.

    Args:
        out: A new or empty folder, or that of the same study, which then carries on.
        quick: Fewer points and trials, for a first look.
        trials: Channels at each point; by default 200, or 8 if `quick`.
        seed: Of channels and searches.
        workers: Local processes; by default one for each core.
        scheduler: The address of a Dask cluster, in place of local processes.
        progress: Is called with the trials done and their total.

    Returns:
        The study, whose `table` has one row for each claim and search.
    """
    if trials is None:
        trials = QUICK_TRIALS if quick else FULL_TRIALS
    check_options(trials, seed, workers, scheduler)
    folder, plan = Path(out), StudyPlan.quick(trials, seed) if quick else StudyPlan(trials, seed)
    cells = plan.cells()
    with open_store(folder, f"paper, seed {seed}") as store:
        complete(store, list(cells.values()), workers, scheduler, progress)
        results = Results(plan, cells, store)
        drawn, judged = charts(results), claims(results)
        figures = [publishing.write_chart(folder, chart) for chart in drawn]
        table = [_record(claim, scheme) for claim in judged for scheme in claim.found]
        publishing.write_table(
            folder / "claims.csv", list(table[0]), (list(row.values()) for row in table)
        )
        rows = [["Claim", "Quantity", "Claimed", "Global search", "Algorithm 1"]]
        rows += [[c.text, c.quantity, c.claimed, *map(c.figure, FCA)] for c in judged]
        text = (
            'Section V of Shao et al., "Flexible Coupler Antenna Enhanced Wireless Communication: '
            f'Modeling and Coupler Position Optimization". {trials} channels a point, seed {seed}. '
            "All schemes have the same channels and radiated power. Bands are 95% intervals of "
            "the mean." + (" This is the quick study: a first look, not results." if quick else "")
        )
        html = publishing.html_table("The paper's claims", _VERDICTS, rows)
        page = publishing.write_page(folder, "The flexible coupler antenna", text, figures, html)
    return Study(page, [chart.name for chart in drawn], trials, table)


def _record(claim: Claim, scheme: str) -> dict[str, object]:
    found = claim.found[scheme]
    return {
        "claim": claim.text,
        "quantity": claim.quantity,
        "claimed_low": claim.low,
        "claimed_high": claim.high,
        "scheme": scheme,
        "found": float(found.mean),
        "ci95_low": found.low,
        "ci95_high": found.high,
        "reproduces": claim.verdict(scheme),
    }
