import functools
import shutil
import sys
from pathlib import Path

import pytest

from tests.firmware import rig
from tests.support import require


@pytest.fixture(scope="session")
def compiler():
    found = sys.platform != "win32" and shutil.which("make") and shutil.which("cc")
    require(found, "make and a C compiler on POSIX")


@pytest.fixture(scope="session")
def avr_tools(compiler):
    found = shutil.which("avr-gcc") and Path("/usr/include/simavr").is_dir()
    require(found, "gcc-avr, avr-libc and libsimavr-dev")


@pytest.fixture(scope="session")
def built(request, tmp_path_factory, compiler):
    """Gives the command that runs "host" or "simavr" with one of the shipped settings."""

    @functools.cache
    def command(machine, settings="steppers"):
        if machine == "simavr":
            request.getfixturevalue("avr_tools")
        folder = tmp_path_factory.mktemp("firmware")
        return rig.build(folder, machine, f"SETTINGS=settings/{settings}.c")

    return command


@pytest.fixture(params=["host", "simavr"])
def machine(request):
    return request.param
