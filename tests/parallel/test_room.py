import pytest

import hpcspin
from hpcspin.cli.jobs import BUILT_IN, shipped_folder
from hpcspin.parallel import machine
from hpcspin.parallel.accepting import accept


def test_the_ranks_of_a_node_share_their_libraries(monkeypatch):
    """256 ranks of the built-in job take about 17 GiB."""
    cost = accept(hpcspin.Job.from_file(shipped_folder() / f"{BUILT_IN}.toml"))[2]
    sizes = cost.root_bytes, cost.rank_bytes, cost.file_bytes, cost.cure
    monkeypatch.setattr(machine, "memory_bytes", lambda: 22 * 2**30)
    machine.check_room(*sizes, ranks_on_node=256)
    monkeypatch.setattr(machine, "memory_bytes", lambda: 14 * 2**30)
    with pytest.raises(hpcspin.InputError, match="fewer than 256 ranks"):
        machine.check_room(*sizes, ranks_on_node=256)
