import numpy as np
import pytest

from hpcspin import InputError
from hpcspin.results.tables import describe_point, result_table, swept_cell, to_csv
from tests.fixtures.samples import stored


def test_loschmidt_has_its_own_flag():
    table = result_table(stored(trusted_time=0.25, loschmidt_trusted_time=0.0))
    assert table["trusted"] == [True, True, False]
    assert table["loschmidt_trusted"] == [True, False, False]


def test_site_observables_get_a_row_for_each_time_and_site():
    result = stored(trusted_time=0.25)
    table = result_table(result, ["mx", "czz"])
    row = {name: column[7] for name, column in table.items()}
    assert (row["time"], row["site"], row["trusted"]) == (0.5, 1, False)
    assert (row["mx"], row["czz_error"]) == (result["mx"][2], result.error("czz")[2, 1])


def test_weiss_field_is_a_table_of_its_own():
    result = stored()
    table = result_table(result, ["weiss"])
    assert [column[-1] for column in table.values()] == [2, 0.5, 2, *result.weiss.field[-1, -1, -1]]
    with pytest.raises(InputError, match="weiss alone"):
        result_table(result, ["weiss", "mx"])


def test_no_cell_is_a_formula_and_negative_numbers_stay_numbers():
    table = {"state": ["-x", "+y"], "size": [swept_cell((3,)), swept_cell((3, 4))], "value": [-0.1, 1 / 3]}
    assert to_csv(table) == "state,size,value\n'-x,3,-0.1\n'+y,\"[3, 4]\",0.3333333333333333\n"


def test_a_row_is_trusted_only_if_all_of_it_is():
    table = result_table(stored(trusted_times={"energy": 0.25}), ["mx", "energy"])
    assert (table["trusted"], table["mx_trusted"]) == ([True, True, False], [True, True, True])


def test_rows_with_local_weights_are_flagged():
    result = stored(weights="local", rung_labels=("own", "whole"), rungs={"mx": np.array([1, 0, 1])})
    assert result_table(result, ["mx"])["local_weights"] == [False, True, False]
    assert "local_weights" not in result_table(stored())


def test_long_swept_values_get_short_and_distinct_descriptions():
    bonds = [(site, site + 1, 1.0) for site in range(5000)]
    first, second = (describe_point({"bonds": (*bonds, (0, 2, last)), "x": 0.5}) for last in (1.0, 2.0))
    assert first != second and len(first) < 70 and "5,001 entries" in first and first.endswith("x = 0.5")
