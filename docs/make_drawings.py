"""Draw each example from its configuration, for building.md: python docs/make_drawings.py"""

from pathlib import Path

import fca_hw
from fca_hw.runs.drawing import bench_figure

DOCS = Path(__file__).parent


def draw(folder: Path) -> None:
    for example in sorted((DOCS.parent / "examples").glob("*.toml")):
        config = fca_hw.load_config(example)
        figure = bench_figure(config, fca_hw.optimize(config).positions)
        figure.savefig(folder / f"{example.stem}.png", dpi=80)


if __name__ == "__main__":
    draw(DOCS / "images")
