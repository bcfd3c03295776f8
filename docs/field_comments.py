"""A Griffe extension: the comments on a class's fields become its table of attributes."""

import griffe


def comment(field):
    """The comment that ends the field's line, or else those just above it."""
    lines = field.module.lines
    if text := lines[field.endlineno - 1].partition("  # ")[2]:
        return text
    above = []
    while (line := lines[field.lineno - len(above) - 2].strip()).startswith("# "):
        above.insert(0, line[2:])
    return " ".join(above)


class FieldComments(griffe.Extension):
    def on_class_members(self, *, cls, **_):
        rows = [
            f"    {name}: {text}"
            for name, field in cls.members.items()
            if field.is_attribute and name[0] != "_" and "property" not in field.labels
            if field.lines[0].lstrip().startswith(name) and (text := comment(field))
        ]
        if rows and cls.docstring:
            cls.docstring.value += "\n".join(["\n\nAttributes:", *rows])
