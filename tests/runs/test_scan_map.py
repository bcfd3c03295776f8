import numpy as np
import pytest

import fca_hw
from fca_hw.config import parse_config
from fca_hw.control import experiments, shapes
from fca_hw.runs.export import export_run
from fca_hw.runs.reading import open_run
from fca_hw.runs.scan_map import scan_map
from fca_sim.bench import SimulatedBench


@pytest.mark.parametrize("wiring", ["multiport", "feed"])
def test_each_cell_holds_what_was_measured_there(tmp_path, wiring):
    config = parse_config({"couplers": {"count": 1}, "vna": {"wiring": wiring}})
    with SimulatedBench(config) as lab, lab.bench() as bench:
        experiments.scan(bench, shapes.grid(bench, 1, 3), tmp_path / "grid.fca")
    run = open_run(tmp_path / "grid.fca")
    found = scan_map(run)
    assert np.isnan(found.measured[160, 160])  # where the active antenna stands
    for measurement, network in zip(run.measurements, run.networks(), strict=True):
        shares = (measurement.read_back[0] - found.bounds[:, 0]) / np.ptp(found.bounds, axis=1)
        cell = tuple((shares[::-1] * found.measured.shape).astype(int))
        if wiring == "feed":
            assert found.measured[cell] == pytest.approx(-network["7ghz"].s_db.item(), abs=1e-3)
        else:
            ideal = fca_hw.evaluate(config, positions=measurement.read_back).realised_gain_db
            assert found.modelled[cell] == pytest.approx(ideal, abs=1e-9)
            assert found.measured[cell] == pytest.approx(ideal, abs=1.0)
    if wiring == "multiport":
        (report,) = export_run(run, tmp_path / "out", ["report"])
        assert "Realised gain as coupler 1 moves" in report.read_text(encoding="utf-8")
