import numpy as np
import pandas as pd

import pymodels as pm
from pymodels.plots.notebook import as_html


def test_text_is_escaped():
    html = as_html(pd.DataFrame({"a<b": ["<i>"]}), "x < y", ["alpha + beta <= 1"])
    assert all(text in html for text in ("a&lt;b", "&lt;i&gt;", "x &lt; y", "beta &lt;= 1"))


def test_a_long_chain_keeps_both_ends():
    calls = pm.Option("call", np.arange(100.0, 1100.0), years=1)
    html = pm.price(pm.constant_volatility(0.2), calls, pm.Market(100))._repr_html_()
    assert html.count("<tr") < 35
    assert "<td>7.96557</td>" in html
    assert "<td>1099</td>" in html
