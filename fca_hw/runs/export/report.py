"""One HTML page that needs no other file. Text enters it only through `_tag` and `_picture`."""

import base64
import html
from collections import Counter
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from fca_hw.runs.events import GAIN_SOURCES
from fca_hw.runs.export.digest import Digest, utc
from fca_hw.runs.export.plots import plots
from fca_hw.runs.export.tables import config_text
from fca_hw.runs.figure import as_png
from fca_hw.runs.parameter_table import parameter_table
from fca_hw.runs.summary import doubts, figures, loop_result

_MOST_ROWS = 200
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2328; background: white;
       max-width: 62em; margin: 2em auto; padding: 0 1em }
h2 { border-bottom: 1px solid #d0d7de; margin-top: 1.6em }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 0.6em 0 }
th, td { text-align: left; vertical-align: top; padding: 0.15em 1.2em 0.15em 0 }
th { border-bottom: 1px solid #d0d7de }
figure { margin: 1.6em 0; break-inside: avoid }
figcaption { color: #57606a }
img { max-width: 100% }
pre { background: #f3f6f9; padding: 1em; overflow-x: auto }
strong { color: #9a4400 }
</style>"""


def _tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)] if header else []
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<div><table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>"


def _picture(figure: Figure, caption: str) -> str:
    data = base64.b64encode(as_png(figure)).decode()
    image = f'<img alt="{html.escape(caption)}" src="data:image/png;base64,{data}">'
    return f"<figure>{image}{_tag('figcaption', caption)}</figure>"


def report(digest: Digest) -> str:
    run = digest.run
    parts = [
        _HEAD,
        _tag("title", run.path.name),
        "</head><body>",
        _tag("h1", run.path.name),
        *_about(digest),
        *_result(digest),
        *(_picture(*plot) for plot in plots(digest)),
        *_fit(digest),
        *_warnings(digest),
        *_measurements(digest),
        _tag("h2", "Configuration"),
        "<details><summary>With every default</summary>",
        _tag("pre", config_text(run)),
        "</details>",
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _about(digest: Digest) -> list[str]:
    run, config = digest.run, digest.run.config
    start, end = (utc(time)[:19].replace("T", " ") for time in (run.start_time, run.end_time))
    rows = [
        ("Status", f"{run.status}. {run.message}" if run.message else run.status),
        ("Kind", run.kind),
        (
            "Time",
            f"{start} to {end} UTC",
        ),
        ("Carrier", f"{config.frequency / 1e9:g} GHz"),
        ("Couplers", config.couplers.count),
        ("Ports", ", ".join(digest.port_names)),
        ("Measurements", len(run.measurements)),
        *run.instruments.items(),
        ("Release", f"fca-hw {run.release}"),
    ]
    simulated = _tag("strong", "Simulated bench: nothing here was measured on hardware.")
    return [f"<p>{simulated}</p>"] * config.simulated + [_table(rows)]


def _result(digest: Digest) -> list[str]:
    antenna, result = digest.antenna, digest.run.result
    if antenna.positions is None:
        return []
    parts = [_tag("h2", antenna.title)]
    if loop := loop_result(digest.run):
        parts += [f"<p>{_tag('strong', f'Not confirmed. {why}')}</p>" for why in doubts(digest.run)]
        parts += [_tag("p", sentence) for sentence in loop.advice]
        shown = figures(loop, digest.run.config.search.bandwidth)
        lines = [(f.name, f"{f.value:.2f} {f.unit}", f.remark) for f in shown]
        parts.append(_table((name[0].upper() + name[1:], *rest) for name, *rest in lines))
    rows = [
        (n + 1, *(f"{value:.3f}" for value in (*point * 1e3, *point / antenna.twin.wavelength)))
        for n, point in enumerate(antenna.positions)
    ]
    loaded = [(*row, f"{load:g}") for row, load in zip(rows, antenna.loads, strict=True)]
    header = ["Coupler", "x (mm)", "y (mm)", "x (λ)", "y (λ)", "Load (Ω)"]
    if not (mechanism := digest.run.config.mechanism()).axes.all():
        header.append("Mount")
        places = zip(mechanism.mounts, mechanism.coordinates(antenna.positions)[:, 0], strict=True)
        mounts = [m.kind if m.kind == "xy" else f"{m.kind}, at {m.spell(q)}" for m, q in places]
        loaded = [(*row, mount) for row, mount in zip(loaded, mounts, strict=True)]
    if loop and (stock := loop.load_tolerance):
        header.append("Nearest part")
        loaded = [(*row, str(part)) for row, part in zip(loaded, stock.components, strict=True)]
    parts.append(_table(loaded, header))
    if track := result.get("track"):
        steps = [
            (
                f"{step['azimuth_deg']:g}",
                f"{step['gain_db']:.2f}",
                GAIN_SOURCES[step["gain_source"]],
            )
            for step in track[:_MOST_ROWS]
        ]
        parts += [_tag("h2", "Tracking"), _table(steps, ("Direction (deg)", "Gain (dB)", ""))]
        parts += _rest(len(track), "`fca show --json` lists")
    return parts


def _rest(count: int, where: str) -> list[str]:
    return [_tag("p", f"The first {_MOST_ROWS} of {count}; {where} all.")] * (count > _MOST_ROWS)


def _fit(digest: Digest) -> list[str]:
    if not (fit := digest.run.fit):
        return []
    header, *rows = parameter_table(fit)
    return [
        _tag("h2", "Fit of the twin"),
        _tag("p" if fit.verdict == "good" else "strong", f"Verdict: {fit.verdict}. {fit.message}"),
        _tag("p", "Each value has one standard deviation. Port 0 is the active antenna."),
        _table(rows, header),
    ]


def _warnings(digest: Digest) -> list[str]:
    counts = Counter(note.text for note in digest.run.notes if note.level != "info")
    counts.update(f"Sweep flagged: {flags}" for flags in digest.columns.flags if flags)
    if not counts:
        return []
    table = _table(counts.most_common(_MOST_ROWS), ("Warning", "Times"))
    return [_tag("h2", "Warnings"), table, *_rest(len(counts), "`fca show --json` lists")]


def _measurements(digest: Digest) -> list[str]:
    columns = digest.columns
    if not columns.purpose:
        return []
    rows = [
        (
            k + 1,
            purpose,
            " ".join(f"({x:.2f},\u00a0{y:.2f})" for x, y in columns.read_back[k] * 1e3),
            f"{columns.realised_gain_db[k]:.2f}",
            f"{columns.gain_db[k]:.2f}",
            f"{columns.feed_impedance[k]:.1f}",
            columns.flags[k],
        )
        for k, purpose in enumerate(columns.purpose[:_MOST_ROWS])
    ]
    header = ("No.", "Purpose", "Positions (mm)", "Realised (dB)", "Gain (dB)", "Feed (Ω)", "Flags")
    return [
        _tag("h2", "Measurements"),
        _tag("p", digest.about_gains),
        _table(rows, header),
        *_rest(len(columns.purpose), "the CSV export holds"),
    ]
