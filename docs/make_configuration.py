"""Rewrites the key tables of configuration.md from the schema: python docs/make_configuration.py"""

import json
from pathlib import Path

from fca_hw.config.describing import tables

PAGE = Path(__file__).with_name("configuration.md")
MARK = "<!-- make_configuration.py writes everything below from the schema. -->\n"


def default(field):
    if field.is_required():
        return "required"
    return "" if field.default in (None, (), {}) else f"`{json.dumps(field.default)}`"


def page():
    lines = []
    for table in tables():
        name = f"`[[{table.name}]]`" if table.repeated else f"`[{table.name}]`"
        lines += ["", f"### {name if table.name else 'Top of the file'}"]
        if table.description:
            lines += ["", f"{table.description}."]
        if table.keys:
            lines += ["", "| Key | Default | Meaning and limits |", "| --- | --- | --- |"]
        for key, field in table.keys.items():
            lines.append(f"| `{key}` | {default(field)} | {field.description} |")
    return PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
