from pathlib import Path

import pytest

from hpcspin.cli.main import main
from tests.fixtures.samples import RESULT, copy_with, save_without_samples


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_only_a_picture_under_its_default_name_is_redrawn_unasked():
    plot, picture = ["plot", str(RESULT), "--observable"], Path("format-1.png")
    assert main([*plot, "norm"]) == 0
    first = picture.read_bytes()
    assert main([*plot, "weiss"]) == 0
    assert picture.read_bytes() != first
    assert main([*plot, "norm", "-o", picture.name]) == 2
    assert main([*plot, "norm", "-o", picture.name, "--overwrite"]) == 0
    chosen = picture.read_bytes()
    assert main([*plot, "weiss"]) == 2
    assert picture.read_bytes() == chosen


def test_an_exported_table_is_a_reference():
    assert main(["export", str(copy_with(Path("_$a^$.h5"))), "--observable", "mx", "-o", "earlier.csv"]) == 0
    assert main(["plot", "_$a^$.h5", "earlier.csv", "-o", "both.svg"]) == 0
    assert "<!-- _$a^$ -->" in Path("both.svg").read_text()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("0,1\n1,2\n", "header row"),
        ("time,spin\n0,1\n", "no column to draw"),
        ("time,site,mx\n0,0,1\n0,1,1\n", "one row for each time"),
    ],
)
def test_an_unusable_reference_is_refused(capsys, table, message):
    Path("reference.csv").write_text(table)
    assert main(["plot", str(RESULT), "reference.csv"]) == 2
    assert message in capsys.readouterr().err


def test_a_result_without_samples_gives_a_message_and_no_file(capsys):
    assert main(["plot", str(save_without_samples(Path("run.h5")))]) == 2
    assert "no samples" in capsys.readouterr().err
    assert not Path("run.png").exists()
