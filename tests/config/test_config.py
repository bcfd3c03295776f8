import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fca_hw.config import ConfigError, load_config, parse_config, units, with_values
from fca_hw.config.describing import differences, tables, with_defaults
from fca_hw.errors import InputError

WAVELENGTH = 299_792_458 / 7e9
TEXT = """\
frequency = "2.4 GHz"   # größer
[couplers]
count = 2
region = "90 mm"
[[channel.paths]]
azimuth = "45°"
"""


def test_defaults_are_the_papers():
    config = load_config()
    assert config.simulated
    assert (config.frequency, config.couplers.count) == (7e9, 3)
    assert config.couplers.region == pytest.approx(0.8 * WAVELENGTH)
    assert config.couplers.min_spacing == pytest.approx(0.1 * WAVELENGTH)
    assert config.couplers.clearance == pytest.approx(0.05 * WAVELENGTH)
    assert list(config.loads) == [0.05 + 50j] * 3
    assert config.channel.build().azimuths == pytest.approx([math.pi / 6])
    assert (config.link.power, config.link.noise) == pytest.approx((1, 1e-11))


@pytest.mark.parametrize(
    ("text", "metres"),
    [("34 mm", 0.034), ("34MM", 0.034), ("3,4 cm", 0.034), ("−2e1 µm", -2e-5), ("0,125 λ", 0.25)],
)
def test_lengths_as_people_type_them(text, metres):
    assert units.length(text, wavelength=2.0) == pytest.approx(metres)


@pytest.mark.parametrize(
    "text", ["0.05+50j", "0.05 + j50", "0,05+50i", "(0.05+50J) ohm", ".05+j50Ω"]
)
def test_complex_numbers_as_people_type_them(text):
    assert units.complex_number(text) == 0.05 + 50j


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("couplers.region", 34, "no unit"),
        ("couplers.region", "0.8", "no unit"),
        ("couplers.region", "7 GHz", "unknown unit"),
        ("couplers.region", "-3 mm", "between"),
        ("couplers.region", "1,200 mm", "ambiguous"),
        ("couplers.regoin", "3 mm", "couplers.region"),
        ("region", "3 mm", "couplers.region"),
        ("couplers.count", 0, "greater"),
        ("couplers.count", 10**9, "64"),
        ("couplers.count", 2.5, "integer"),
        ("couplers.count", True, "number"),
        ("couplers.load", "-5+50j", "resistance"),
        ("couplers.load", "nan", "finite"),
        ("couplers.load", ["1j", "2j"], "1 or 3"),
        ("couplers.positions", [["1 mm", "2 mm"]], "count is 3"),
        ("couplers.clearance", "0.2 lambda", "smaller"),
        (
            "couplers.reach",
            [{"coupler": 4, "x": ["0 mm", "1 mm"], "y": ["0 mm", "1 mm"]}],
            "1 to 3",
        ),
        ("frequency", "0 Hz", "between"),
        ("frequency", 7e9, "no unit"),
        ("channel.paths[1].azimuth", 30, "no unit"),
        ("stages.homing_order", ["1x"], "every axis"),
        ("stages.uncertainty", "0.04 lambda", "too large"),
        ("version", 2, "newer release"),
    ],
)
def test_bad_value_is_refused_by_key(key, value, says):
    with pytest.raises(ConfigError) as refusal:
        with_values(load_config(), {key: value})
    assert key in str(refusal.value)
    assert says in str(refusal.value)


def test_reach_must_be_convex():
    dart = [["0 mm", "0 mm"], ["9 mm", "0 mm"], ["2 mm", "2 mm"], ["0 mm", "9 mm"]]
    with pytest.raises(ConfigError, match=r"couplers\.reach\[1\]\.corners: is not convex"):
        parse_config({"couplers": {"reach": [{"coupler": 1, "corners": dart}]}})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "bench.toml"
    text = TEXT.replace("\n", "\r\n").replace("[couplers]", "[Couplers]").replace("2.4", "2,4")
    path.write_bytes(text.encode(encoding))
    config = load_config(path)
    assert (config.frequency, config.couplers.region) == pytest.approx((2.4e9, 0.09))
    assert config.channel.paths[0].azimuth == pytest.approx(math.pi / 4)


def test_text_pasted_from_a_page_is_read(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text("frequency\u00a0=\u00a0“3\u00a0GHz”", encoding="utf-8")
    assert load_config(path).frequency == 3e9


def test_endless_number_is_refused(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text("[couplers]\ncount = " + "9" * 5000)
    with pytest.raises(InputError, match=r"bench\.toml"):
        load_config(path)


def test_broken_toml_names_file_and_line(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text("[couplers]\nregion = 34 mm\n")
    with pytest.raises(InputError, match=r"bench\.toml.*line 2"):
        load_config(path)


def test_written_out_defaults_change_nothing():
    config = parse_config(
        {"channel": {"paths": [{"azimuth": "1 rad"}]}, "simulation": {"faults": ["link.late"]}}
    )
    filled = with_defaults(config.source)
    assert filled["couplers"]["region"] == "0.8 lambda"
    assert differences(config, parse_config(filled)) == []
    other = with_values(config, {"channel.paths[1].gain": "2"})
    assert differences(config, other) == ["channel.paths[1].gain"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".".join("a" * 20_000) + " = 1", "line 1: the key is nested too deeply"),
        ("".join(f"k{n} = 1\n" for n in range(9000)), "over 200 keys"),
    ],
    ids=["deep", "wide"],
)
def test_huge_files_are_refused_before_they_cost_much(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_config(tmp_path / "c.toml")


KEYS = [f"{t.name}.{key}".lstrip(".") for t in tables() if not t.repeated for key in t.keys]
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
UNITS = st.builds("{} {}".format, st.floats(), st.sampled_from(["mm", "lambda", "Hz", "dBm", "s"]))


@given(st.recursive(SCALARS | UNITS, lambda inner: st.lists(inner, max_size=3), max_leaves=5))
def test_any_value_under_any_key_is_taken_or_refused_cleanly(value):
    config, refused = load_config(), 0
    for key in KEYS:
        try:
            with_values(config, {key: value}).problem()
        except ConfigError:
            refused += 1
    assert refused or value is None
