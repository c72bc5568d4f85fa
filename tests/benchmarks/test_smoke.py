import pytest

from benchmarks import admission, crowd, footprint, mesh_churn, mesh_classic, overhead, papers, settling
from benchmarks.tables import spread


def printed_rows(capsys: pytest.CaptureFixture[str]) -> list[dict[str, str]]:
    lines = (line for line in capsys.readouterr().out.splitlines() if line.startswith("|"))
    headings, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_settling_compares_both_controllers(capsys: pytest.CaptureFixture[str]) -> None:
    settling.main(["--sizes", "4", "--owners", "receiver", "--horizon", "2", "--seeds", "1", "--losses", "0"])
    adaptive, classic = printed_rows(capsys)
    assert (adaptive["Algorithm"], classic["Algorithm"]) == ("adaptive", "classic")
    assert float(adaptive["Final efficiency"].rstrip("%")) >= 99
    assert float(adaptive["Messages/host"]) > 0
    assert float(classic["Step"]) > 0


def test_settling_under_loss_costs_repeated_messages(capsys):
    flags = "--sizes 10 --seeds 1 --owners receiver --algorithms adaptive --losses 0 0.3"
    settling.main(flags.split())
    clean, lossy = printed_rows(capsys)
    assert (clean["Loss"], lossy["Loss"]) == ("0%", "30%")
    assert float(lossy["Messages/host"]) > float(clean["Messages/host"])


def test_several_runs_show_as_their_median_and_range():
    assert spread([0.9, 0.4, 0.5], ".0%") == "50% (40% to 90%)"
    assert spread([1200], ",.0f") == "1,200"


@pytest.mark.long
def test_admission_is_judged_on_each_kind_of_workload(capsys):
    admission.main(["--seeds", "1", "--losses", "0", "--horizon", "5"])
    shares = [float(row["0% loss"].split("%")[0]) for row in printed_rows(capsys)]
    assert len(shares) == 4 and all(80 < share < 102 for share in shares)


def test_overhead_gives_each_merged_link_one_delegate(capsys: pytest.CaptureFixture[str]) -> None:
    overhead.main(["--flows", "20", "--children", "1", "--seeds", "1"])
    (row,) = printed_rows(capsys)
    assert row["Senders"] == "20"
    assert int(row["Links"]) > int(row["Merged"]) == round(20 * float(row["Per receiver"]))


@pytest.mark.long
def test_footprint_reports_every_daemon(capsys: pytest.CaptureFixture[str]) -> None:
    footprint.main(["--rest", "0", "--duration", "0.5"])
    rows = printed_rows(capsys)
    assert sorted(row["Host"] for row in rows) == [f"h{number}" for number in range(6)]
    assert all(float(row["Resident memory (MB)"]) > 0 for row in rows)


def test_both_mesh_methods_recover_from_churn_and_classic_within_the_papers_iterations(capsys):
    mesh_churn.main(["--hosts", "20"])
    rows = printed_rows(capsys)
    assert [row["Back at 99%"] for row in rows] == ["2 of 2", "1 of 1"] * 2
    assert all(int(row["Iterations"].split("/")[1]) < 15 for row in rows)


def test_the_cold_start_of_each_published_mesh_method_is_reported(capsys):
    mesh_classic.main(["--sizes", "5", "--horizon", "3"])
    shares = [float(row["Within 3 s"].split("%")[0]) for row in printed_rows(capsys)]
    assert len(shares) == 4 and shares[0] == 100
    assert all(50 < share <= 100 for share in shares)


@pytest.mark.field
def test_crowd_reaches_the_optimum(capsys: pytest.CaptureFixture[str]) -> None:
    crowd.main(["--hosts", "4", "--hold", "0.5"])
    (row,) = printed_rows(capsys)
    assert float(row["Final efficiency"].rstrip("%")) >= 99


def test_the_papers_worked_examples_come_out_as_published(capsys):
    papers.main(["--algorithms", "adaptive", "--horizon", "1.2"])
    for row in printed_rows(capsys):
        reached, published = (float(row[key].split()[0].replace(",", "")) for key in ("adaptive", "Paper"))
        assert reached == pytest.approx(published, rel=0.01)
