"""Every scheme by name, and the random channels that they share."""

import difflib

import numpy as np

from fca_hw.config import Config, with_values
from fca_hw.errors import InputError
from fca_hw.placement.objective import ObjectiveLike
from fca_hw.placement.paper import conditional_gradient
from fca_hw.placement.search import search
from fca_hw.twin.channel import Channel
from fca_sim.studies import baselines
from fca_sim.studies.baselines import Design
from fca_sim.studies.movable import movable_array

SCHEMES = {
    "global": "FCA, global search",
    "paper": "FCA, Algorithm 1",
    "single": "Single antenna",
    "fixed": "Fixed couplers",
    "espar": "ESPAR, closed form",
    "espar_numerical": "ESPAR, numerical",
    "array": "Active array, uncoupled",
    "array_coupled": "Active array, coupled",
    "6dma": "6DMA, uncoupled",
    "6dma_coupled": "6DMA, coupled",
}
ON_THE_BENCH = {
    "closed_loop": "Simulated bench, closed loop",
    "open_loop": "Simulated bench, unmeasured",
}
LABELS = SCHEMES | ON_THE_BENCH


def known_scheme(name: str, known: dict[str, str]) -> str:
    spelled = name.strip().lower().replace("-", "_").replace(" ", "_")
    if spelled not in known:
        nearest = difflib.get_close_matches(spelled[:100], known, 1, 0)[0]
        raise InputError(
            f"{name!r:.60} is not a scheme; the nearest is {nearest}. "
            f"Choose from {', '.join(known)}."
        )
    return spelled


def design(
    scheme: str,
    config: Config,
    channel: Channel | None = None,
    seed: int = 0,
    objective: ObjectiveLike | None = None,
) -> Design:
    """Optimise one scheme for one channel, on the ideal twin.

    Args:
        scheme: A key of `SCHEMES`.
        config: Gives the wires, the region and the loads.
        channel: By default that of the configuration.
        seed: Of the random starts.
        objective: Replaces that of [search], for "global" and "paper".
    """
    twin, loads, couplers = config.ideal_twin(), config.loads, config.couplers
    channel = channel or config.channel.build()
    fixed = baselines.fixed_layout(couplers.count, config.wavelength)
    match name := known_scheme(scheme, SCHEMES):
        case "global":
            problem = config.problem(twin, channel, objective)
            found = search(problem, seed=seed, effort=config.search.effort, threads=1)
            return baselines.passive(twin, channel, found.positions, found.loads)
        case "paper":
            start = None if couplers.positions is None else np.array(couplers.positions)
            found = conditional_gradient(config.problem(twin, channel, objective), start, seed)
            return baselines.passive(twin, channel, found.positions, found.loads)
        case "single":
            return baselines.active(twin, channel, np.zeros((1, 2)), coupled=False)
        case "fixed":
            return baselines.passive(twin, channel, fixed, loads)
        case "espar":
            return baselines.espar_closed_form(twin, channel, fixed, loads)
        case "espar_numerical":
            return baselines.espar_numerical(twin, channel, fixed, loads, seed)
        case "array" | "array_coupled":
            points = baselines.planar_array(couplers.count + 1, config.wavelength)
            return baselines.active(twin, channel, points, coupled=name != "array")
        case _:
            region, spacing = couplers.region, couplers.min_spacing
            return movable_array(twin, channel, region, spacing, name != "6dma", seed)


def trial_seed(seed: int, trial: int, own: int) -> int:
    """Mix the study's seed, the trial and a seed of the configuration into one of 31 bits."""
    return int(np.random.SeedSequence([seed, trial, own]).generate_state(1)[0] >> 1)


def random_others(config: Config) -> dict[str, int]:
    """The seeds, by their keys, of the further users and interferers whose paths are random."""
    return {
        f"{table}[{k}].seed": each.seed
        for table in ("users", "interferers")
        for k, each in enumerate(getattr(config, table), 1)
        if each.random_paths
    }


def trial_config(config: Config, seed: int, trial: int) -> Config:
    """With this trial's draw of the `random_others`."""
    seeds = {key: trial_seed(seed, trial, own) for key, own in random_others(config).items()}
    return with_values(config, seeds) if seeds else config


def trial_channel(config: Config, seed: int, trial: int) -> Channel:
    """The listed paths, or this trial's random ones: uniform in azimuth, with gains CN(0, 1/L).

    A trial has the same paths at every point of a study, and a channel with more paths begins
    with those of one with fewer. That makes differences between points much less noisy.
    """
    if not (paths := config.channel.random_paths):
        return config.channel.build()
    rng = np.random.default_rng([seed, trial, config.channel.seed, 1])
    directions, gains = (rng.normal(size=(paths, 2, 2)) @ [1, 1j]).T
    return Channel(np.angle(directions), gains / np.sqrt(2 * paths))
