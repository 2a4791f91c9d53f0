"""Volatility models from the literature, a file each."""

import importlib
import pkgutil

import pymodels as pm

pm.require_plugin_api(2)


def _declared(base: type) -> list[type]:
    """The subclasses of `base` that this package's files define."""
    modules = [
        importlib.import_module(found.name) for found in pkgutil.iter_modules(__path__, f"{__name__}.")
    ]
    return [
        value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, base) and value.__module__ == module.__name__
    ]


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return _declared(pm.VolatilityModel)


@pm.hookimpl
def register_means() -> list[type[pm.Mean]]:
    return _declared(pm.Mean)


@pm.hookimpl
def register_shocks() -> list[type[pm.ShockLaw]]:
    return _declared(pm.ShockLaw)
