"""`pymodels models`."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pymodels as pm
from pymodels.cli.options import ModelChoice
from pymodels.cli.output import Output, table
from pymodels.cli.source import given_flags, refuse_unused
from pymodels.errors import PymodelsError

if TYPE_CHECKING:
    from pymodels.compiler.parts import Slot
    from pymodels.compiler.programs import Programs

_MIXTURE_LEGEND = """\
A component has a weight, a variance, and any jump's mean and variance. e is the day's return less its mean,
and a posterior is a component's probability given that return. A prime marks tomorrow."""
_LEGEND = """\
h is the day's variance as forecast the day before, z its shock, y its log return, and carry the daily rate
less the dividend yield. A prime marks tomorrow, and [...](x) applies a polynomial in the lag L to x."""


def models(
    choice: ModelChoice,
    out: Output,
    name: Annotated[str | None, typer.Argument(help="Show this model's parameters and recursions.")] = None,
) -> None:
    """List the models and failed plugins, or show one as traced."""
    if name is None:
        refuse_unused(given_flags(choice), "without a model's name")
        _list(out)
    else:
        _show(choice.get(name), out)


def _methods(programs: "Programs") -> list[str]:
    parts, structure = programs.parts, programs.structure
    applies = {
        "closed-form": parts.recursion.log_mgf is not pm.VolatilityModel.log_mgf and not parts.is_tabulated,
        "fourier": structure.has_scalar_state,
        "monte-carlo": True,
        "lattice" if structure.has_scalar_state else "lattice (approximate)": True,
        "least-squares": True,
        "trees": structure.is_constant,
    }
    return [name for name, holds in applies.items() if holds]


def _list(out: Output) -> None:
    import pandas as pd

    from pymodels.model import programs_of
    from pymodels.registry import BUNDLED, Failure, registry

    known, rows = registry(), []
    failures = list(known.failures)
    for entry in sorted(known.of_kind(pm.VolatilityModel), key=known.name_of):
        try:
            model = pm.get_model(entry.qualified)
            if entry.origin != BUNDLED:
                programs_of(model).verify()
        except PymodelsError as error:
            failures.append(Failure(entry.origin, f"the model {entry.declared.name} cannot run: {error}"))
        else:
            rows.append(
                (known.name_of(entry), entry.origin, list(model.parameters), _methods(programs_of(model)))
            )
    listed = pd.DataFrame(rows, columns=["name", "distribution", "parameters", "methods"])
    frame = listed.assign(
        parameters=listed["parameters"].map(" ".join), methods=listed["methods"].map(", ".join)
    )
    means, shocks = (sorted(map(known.name_of, known.of_kind(base))) for base in (pm.Mean, pm.ShockLaw))
    problems = [f"Failed: {failure.origin}: {failure.cause}" for failure in failures]
    problems += [f"Clash: {clash}" for clash in known.clashes()]
    text = [table(frame), f"Means: {', '.join(means)}\nShock laws: {', '.join(shocks)}", "\n".join(problems)]
    document = {
        "models": listed,
        "means": means,
        "shocks": shocks,
        "failures": [{"distribution": failure.origin, "cause": failure.cause} for failure in failures],
        "clashes": known.clashes(),
    }
    out.emit("\n\n".join(filter(None, text)), document, frame)


def _parameter(slot: "Slot") -> dict[str, Any]:
    declared = slot.declared
    return {
        "parameter": slot.name,
        "of": ("recursion", "mean", "shocks")[slot.part],
        "bounds": declared.describe() or None,
        "unit": declared.unit,
    }


def _show(model: "pm.Model", out: Output) -> None:
    import pandas as pd

    from pymodels.compiler.display import equations
    from pymodels.model import programs_of
    from pymodels.registry import registry

    programs = programs_of(model)
    parts = programs.parts
    programs.verify()
    frame = pd.DataFrame(map(_parameter, parts.slots), columns=["parameter", "of", "bounds", "unit"])
    document: dict[str, Any] = {
        "name": model.name,
        "distribution": registry().origin_of(parts.recursion),
        "description": inspect.cleandoc(parts.recursion.__doc__ or ""),
        "mean": model.mean,
        "shocks": model.shocks,
        "options": model.options,
        "parameters": frame,
        "constraints": list(dict.fromkeys(one.text for one in programs.constraints)),
        "states": list(parts.states),
        "observes": model.observes,
        **({"known": list(parts.known)} if parts.known else {}),
        "methods": _methods(programs_of(model)),
        "p_recursion": equations(parts, "P"),
        "q_recursion": equations(parts, "Q"),
    }
    settings = {"mean": model.mean, "shocks": model.shocks, **model.options}
    facts = {"settings": [f"{key}={value}" for key, value in settings.items()]}
    facts |= {
        key: document[key]
        for key in ("constraints", "states", "observes", "known", "methods")
        if key in document
    }
    is_own = parts.recursion.q_recursion is not pm.VolatilityModel.q_recursion
    how = parts.recursion.departs_from_lrnvr or ("the model's own" if is_own else "by the LRNVR")
    how, legend = (
        ("each component with the drift that keeps the forward", _MIXTURE_LEGEND)
        if parts.is_mixture
        else (how, _LEGEND)
    )
    text = [
        f"{model.name}, from {document['distribution']}\n{document['description']}".strip(),
        table(frame),
        "\n".join(f"{key.capitalize()}: {'; '.join(values)}" for key, values in facts.items() if values),
        "\n  ".join(["Under P", *document["p_recursion"]]),
        "\n  ".join([f"Under Q ({how})", *document["q_recursion"]]),
        legend,
    ]
    out.emit("\n\n".join(text), document, frame)
