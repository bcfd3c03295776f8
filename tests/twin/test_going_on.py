"""What a run on the simulated bench advises, and that the advice works."""

import shlex

import pytest

import fca_hw
from tests.support import invoke, invoke_json


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_that_its_budget_ended_goes_on_as_it_says(tmp_path):
    (tmp_path / "b.toml").write_text("[loop]\nbudget = 2\n[simulation]\nspeed = 1000\n")
    first = invoke_json("run", "b.toml", "--out", "my run.fca")
    assert (first["status"], first["measurements"], first["budget_spent"]) == ("complete", 2, True)
    assert "complete already" in invoke("run", "--resume", "my run.fca").stdout
    command = shlex.split(first["advice"][-1].partition("To go on: fca ")[2])
    second = invoke_json(*command)
    assert (second["agreed"], second["verdict"], second["budget_spent"]) == (True, "good", False)
    assert len(fca_hw.open_run("my run.fca").measurements) == second["measurements"] > 2
    assert invoke_json(*command)["measurements"] == second["measurements"]


def test_a_poor_match_is_priced(tmp_path):
    def run(objective):
        (tmp_path / "b.toml").write_text(
            f'[search]\nobjective = "{objective}"\n[simulation]\nspeed = 1000\n'
        )
        return invoke_json("run", "b.toml", "--out", f"{objective}.fca")

    gain, realised = run("gain"), run("realised_gain")
    assert gain["gain_db"] - gain["realised_gain_db"] > 1
    assert "Mismatch and loads cost" in gain["advice"][0]
    assert gain["best_realised_gain_db"] == pytest.approx(realised["realised_gain_db"], abs=0.1)
    assert (realised["advice"], realised["best_realised_gain_db"]) == ([], None)
