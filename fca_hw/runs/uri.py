"""The address by which SQLite opens a run file without creating it."""

from pathlib import PurePath


def database_uri(absolute: PurePath) -> str:
    r"""SQLite refuses a host in a URI, so the server of \\server\share goes into the path."""
    rest = absolute.as_uri().removeprefix("file://")
    return f"file://{'' if rest.startswith('/') else '//'}{rest}?mode=rw"
