"""The hooks that a plugin module implements."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

from pymodels.errors import DeclarationError

if TYPE_CHECKING:
    from pymodels.declare.base import Mean, ShockLaw, VolatilityModel

#: Rises when the plugin API gains something. Nothing is ever taken away.
PLUGIN_API = 2

hookimpl = pluggy.HookimplMarker("pymodels")
hookspec = pluggy.HookspecMarker("pymodels")


def require_plugin_api(version: int) -> None:
    """Stop with a clear message if this pymodels is too old. Call it at the top of a plugin.

    Args:
        version: The least `pm.PLUGIN_API` that the plugin needs.

    Examples:
        >>> import pymodels as pm
        >>> pm.require_plugin_api(2)
    """
    if not isinstance(version, int):
        raise DeclarationError(f"a version of the plugin API is a whole number, such as 1, not {version!r}")
    if version > PLUGIN_API:
        raise DeclarationError(
            f"the plugin needs plugin API {version} and this pymodels has {PLUGIN_API}; "
            "upgrade pymodels-garch"
        )


@hookspec
def register_models() -> Iterable[type["VolatilityModel"]]:
    """Return the plugin's variance recursions."""
    return ()


@hookspec
def register_means() -> Iterable[type["Mean"]]:
    """Return the plugin's mean equations."""
    return ()


@hookspec
def register_shocks() -> Iterable[type["ShockLaw"]]:
    """Return the plugin's shock laws."""
    return ()
