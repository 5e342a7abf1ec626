import hpcspin
from hpcspin.cli import COMMANDS
from tests.launch import BIN, assert_one_message, execute, run


def test_help_is_printed_once_and_names_every_command(tmp_path):
    ended = run(tmp_path, "--help", ranks=3)
    assert (ended.returncode, ended.stdout.count("usage:")) == (0, 1)
    assert all(f"\n  {name} " in ended.stdout for name in COMMANDS)


def test_the_script_is_the_same_program(tmp_path):
    assert execute([BIN / "hpcspin", "--version"], tmp_path).stdout == f"hpcspin {hpcspin.__version__}\n"


def test_a_misspelt_command_gets_a_suggestion(tmp_path):
    assert_one_message(run(tmp_path, "marge"), 2, "`hpcspin merge`")
