"""Option pricing under GARCH and realized-volatility models.

The names here, and `pymodels.testing`, are the public surface. They load on first use, which keeps
`import pymodels` instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pymodels.data.history import read_history as read_history
    from pymodels.data.history import read_returns as read_returns
    from pymodels.data.intraday import read_intraday as read_intraday
    from pymodels.data.quotes import read_quotes as read_quotes
    from pymodels.data.realized import realized_measures as realized_measures
    from pymodels.declare.base import Mean as Mean
    from pymodels.declare.base import ShockLaw as ShockLaw
    from pymodels.declare.base import VolatilityModel as VolatilityModel
    from pymodels.declare.day import averaged as averaged
    from pymodels.declare.day import observe as observe
    from pymodels.declare.fields import option as option
    from pymodels.declare.fields import param as param
    from pymodels.declare.fields import state as state
    from pymodels.declare.functions import exp as exp
    from pymodels.declare.functions import lgamma as lgamma
    from pymodels.declare.functions import log as log
    from pymodels.declare.functions import maximum as maximum
    from pymodels.declare.functions import minimum as minimum
    from pymodels.declare.functions import sqrt as sqrt
    from pymodels.declare.functions import where as where
    from pymodels.declare.hookspecs import PLUGIN_API as PLUGIN_API
    from pymodels.declare.hookspecs import hookimpl as hookimpl
    from pymodels.declare.hookspecs import require_plugin_api as require_plugin_api
    from pymodels.declare.lags import L as L
    from pymodels.declare.lags import LagPolynomial as LagPolynomial
    from pymodels.declare.lags import lag as lag
    from pymodels.errors import DeclarationError as DeclarationError
    from pymodels.errors import InputError as InputError
    from pymodels.errors import LimitError as LimitError
    from pymodels.errors import NumericalError as NumericalError
    from pymodels.errors import PymodelsError as PymodelsError
    from pymodels.errors import PymodelsWarning as PymodelsWarning
    from pymodels.estimation.fitting import fit as fit
    from pymodels.estimation.result import Fit as Fit
    from pymodels.model import Model as Model
    from pymodels.model import get_model as get_model
    from pymodels.pricing.black import black_scholes as black_scholes
    from pymodels.pricing.black import implied_vol as implied_vol
    from pymodels.pricing.calibration.result import Calibration as Calibration
    from pymodels.pricing.calibration.search import calibrate as calibrate
    from pymodels.pricing.closed_form import ClosedForm as ClosedForm
    from pymodels.pricing.contracts import Asian as Asian
    from pymodels.pricing.contracts import Barrier as Barrier
    from pymodels.pricing.contracts import Digital as Digital
    from pymodels.pricing.contracts import Option as Option
    from pymodels.pricing.exercise.lattice import Lattice as Lattice
    from pymodels.pricing.exercise.least_squares import LeastSquares as LeastSquares
    from pymodels.pricing.exercise.tree import Tree as Tree
    from pymodels.pricing.greeks import Greeks as Greeks
    from pymodels.pricing.greeks import greeks as greeks
    from pymodels.pricing.market import Dividend as Dividend
    from pymodels.pricing.market import Market as Market
    from pymodels.pricing.monte_carlo import MonteCarlo as MonteCarlo
    from pymodels.pricing.pricer import price as price
    from pymodels.pricing.result import Price as Price
    from pymodels.pricing.simulation import Paths as Paths
    from pymodels.pricing.simulation import simulate as simulate
    from pymodels.process import Process as Process
    from pymodels.process import constant_volatility as constant_volatility
    from pymodels.registry import list_models as list_models
    from pymodels.registry import load_plugin as load_plugin
    from pymodels.registry import register as register
    from pymodels.storage import load as load
    from pymodels.study.backtest import backtest as backtest
    from pymodels.study.calibrated import Calibrated as Calibrated
    from pymodels.study.result import Study as Study

_MODULES = {
    "data.history": "read_history read_returns",
    "data.intraday": "read_intraday",
    "data.quotes": "read_quotes",
    "data.realized": "realized_measures",
    "declare.base": "Mean ShockLaw VolatilityModel",
    "declare.day": "averaged observe",
    "declare.fields": "option param state",
    "declare.functions": "exp lgamma log maximum minimum sqrt where",
    "declare.hookspecs": "PLUGIN_API hookimpl require_plugin_api",
    "declare.lags": "L LagPolynomial lag",
    "errors": "DeclarationError InputError LimitError NumericalError PymodelsError PymodelsWarning",
    "estimation.fitting": "fit",
    "estimation.result": "Fit",
    "model": "Model get_model",
    "pricing.black": "black_scholes implied_vol",
    "pricing.calibration.result": "Calibration",
    "pricing.calibration.search": "calibrate",
    "pricing.closed_form": "ClosedForm",
    "pricing.contracts": "Asian Barrier Digital Option",
    "pricing.exercise.lattice": "Lattice",
    "pricing.exercise.least_squares": "LeastSquares",
    "pricing.exercise.tree": "Tree",
    "pricing.greeks": "Greeks greeks",
    "pricing.market": "Dividend Market",
    "pricing.monte_carlo": "MonteCarlo",
    "pricing.pricer": "price",
    "pricing.result": "Price",
    "pricing.simulation": "Paths simulate",
    "process": "Process constant_volatility",
    "registry": "list_models load_plugin register",
    "storage": "load",
    "study.backtest": "backtest",
    "study.calibrated": "Calibrated",
    "study.result": "Study",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("pymodels-garch")
        if name == "testing":
            return importlib.import_module("pymodels.testing")
        if name not in _HOMES:
            raise AttributeError(f"module 'pymodels' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"pymodels.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
