"""What a calibration's last quotes suggest that it should have been told."""

from pymodels.calibration.moves import Moves
from pymodels.errors import keyword
from pymodels.quotes.carry import Carry
from pymodels.quotes.chain import OptionChain


def notes_on(chain: OptionChain, moves: Moves) -> tuple[str, ...]:
    notes = [
        f"the implied variance steps up between the expiries of {before:%Y-%m-%d} and {after:%Y-%m-%d}, as "
        f"for a move of {move:.1%}; if earnings or other news fall there, give the date with "
        f"{keyword('events')}"
        for before, after, move in chain.term_structure.steps(moves.given)
    ]
    notes += [
        f"no expiry comes before the event of {one.date:%Y-%m-%d}, so its size is hard to tell from a high "
        "variance today; add quotes of an earlier date, or give its move"
        for one, is_bracketed in zip(moves.unknown, moves.is_bracketed, strict=True)
        if not is_bracketed
    ]
    if chain.is_american.any():
        notes += Carry.of(chain).notes()
    return tuple(notes)
