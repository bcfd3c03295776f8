"""What differs on links that carry messages. The contract runs through both as well."""

import pytest

from fca_hw.drivers.vna.scpi import Scpi
from fca_hw.drivers.vna.visa import VisaLink
from fca_hw.errors import BenchFault
from fca_sim.analysers.contract.basics import read_table


def conversation(held, stand, timeout="30 s"):
    scpi = Scpi(read_table({"resource": stand.resource, "timeout": timeout, "visa_library": "@py"}))
    held.callback(scpi.close)
    scpi.open()
    return scpi


def answer_slowly(stand, seconds):
    def reply(_):
        stand.faults.inject("link.late", duration=seconds)
        return True

    stand.emulator.on("[SENSe#]:CORRection[:STATe]?", reply)


def test_a_write_does_not_inherit_the_timeout_of_a_read(serve, held):
    stand = serve(front="vxi11")
    link = VisaLink(stand.resource, "@py", 30.0)
    held.callback(link.close)
    link.open()
    assert link.poll(0.0) is None
    stand.server.write_time = 0.015
    assert "N5222B" in link.query("*IDN?")


def test_a_slow_reply_is_not_taken_for_an_unknown_query(serve, held):
    stand = serve(front="hislip")
    scpi = conversation(held, stand)
    answer_slowly(stand, 1.2)
    assert scpi.ask("SENS1:CORR:STAT?") == "1"
    assert scpi.ask("SENS1:NOT:THERE?") is None


def test_replies_slower_than_the_timeout_are_a_fault(serve, held):
    stand = serve(front="vxi11")
    scpi = conversation(held, stand, "0.5 s")
    answer_slowly(stand, 60)
    with pytest.raises(BenchFault, match=r"did not answer SENS1:CORR:STAT\?"):
        scpi.ask("SENS1:CORR:STAT?")


def test_nothing_is_printed_for_a_device_that_prefers_overlapped_mode(serve, held, capsys):
    stand = serve(front="hislip")
    stand.server.prefers_overlap = True
    assert conversation(held, stand).identity and capsys.readouterr().out == ""
