"""What a study hands back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Study:
    """A study that has been written to its folder."""

    page: Path  # index.html; all other files lie beside it
    figures: list[str]  # each has a .png, a .pdf and a .csv
    trials: int  # at each point
    table: list[dict[str, Any]]  # the rows of claims.csv or results.csv
    warnings: list[str] = field(default_factory=list)  # such as trials that failed
