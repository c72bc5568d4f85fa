import pytest

from benchmarks.shaped.__main__ import main
from tests.benchmarks.test_smoke import printed_rows

pytestmark = [pytest.mark.netns, pytest.mark.usefixtures("able_machine")]


def test_relays_carry_data_to_every_receiver(capsys):
    main(["relays", "--networks", "five-flows", "--duration", "3"])
    rows = printed_rows(capsys)
    assert [row["Carried by"] for row in rows] == ["CUBIC relays, blocking", "CUBIC relays, dropping"]
    assert all(0 < float(row["Efficiency"].rstrip("%")) < 110 for row in rows)


def test_a_flow_and_a_transfer_cross_one_link(capsys):
    main(["tcp", "--congestion", "cubic", "--first", "tcp", "--capacity", "2M", "--duration", "3", "--told"])
    (row,) = printed_rows(capsys)
    assert 0 < sum(float(row[side].rstrip("%")) for side in ("overlayd's share", "TCP's share")) < 110


def test_a_file_reaches_every_host_in_each_way(capsys):
    main(["files", "--ways", "killed", "libtorrent", "copies", "--megabytes", "1"])
    assert [row["Identical copies"] for row in printed_rows(capsys)] == ["10 of 10", "11 of 11", "11 of 11"]
