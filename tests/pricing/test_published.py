import pytest

from tests import published
from tests.shared import shared_file


@pytest.mark.parametrize("check", published.PRICES, ids=lambda check: check.__name__)
def test_published_prices(check):
    rows = list(check(shared_file))
    assert rows
    assert not [row for row in rows if not row.agrees]
