"""Ways of saving a file that were once misread."""

import pytest

import pymodels as pm


@pytest.mark.parametrize(
    "text",
    [
        "return,monday\n%,-\n0.05,0\n-0.02,1\n",
        "return\n[%]\n0.05\n-0.02\n",
        "date,return\n,in %\n2024-01-22,0.05\n2024-01-23,-0.02\n",
    ],
)
def test_a_row_of_units_is_not_the_header_and_its_percent_counts(save, text):
    assert pm.read_returns(save(text)).tolist() == pytest.approx([0.0005, -0.0002])


def test_a_rate_in_percent_by_a_row_of_units(save):
    text = "date,expiry,type,strike,price,rate\n,,,JPY,JPY,%\n2024-01-22,2024-02-09,put,36000,410,0.1\n"
    assert pm.read_quotes(save(text))["rate"].tolist() == pytest.approx([0.001])


@pytest.mark.parametrize("cell", ["inf", "#DIV/0!", "about 0.1"])
def test_an_unreadable_first_return_is_not_skipped(save, cell):
    with pytest.raises(pm.InputError, match="line 2"):
        pm.read_returns(save(f"return,monday\n{cell},0\n0.01,0\n-0.02,1\n"))


def test_an_empty_first_return_is_skipped(save):
    assert pm.read_returns(save("return,monday\nNA,0\n0.01,0\n-0.02,1\n")).tolist() == [0.01, -0.02]


def test_an_equal_adjusted_close_keeps_its_name_wherever_it_stands(save):
    history = pm.read_history(save("Date,Adj Close,Close\n2024-01-22,10,10\n2024-01-23,11,11\n"))
    assert list(history.columns) == ["close", "adj_close"]
