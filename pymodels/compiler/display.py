"""A traced model as equations, so that its author sees what the engine runs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from pymodels.compiler.mixture import Mixture
from pymodels.compiler.parts import Parts, with_known, with_states
from pymodels.compiler.step import Move, Rule, advance, ask, physical, risk_neutral
from pymodels.compiler.tape import leaf
from pymodels.compiler.tracing import ProbeDay, named_states, traced_model
from pymodels.declare.base import VolatilityModel
from pymodels.declare.functions import sqrt
from pymodels.declare.mistakes import blaming
from pymodels.declare.mixture import Component, MixtureModel
from pymodels.declare.series import LAG, Series
from pymodels.declare.traced import Traced, apply, lift, walk

_COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)
_INFIX = {
    "less": (" < ", _COMPARISON),
    "at_most": (" <= ", _COMPARISON),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": (" * ", _PRODUCT),
    "div": (" / ", _PRODUCT),
    "pow": ("**", _POWER),
}
#: A value that is used twice gets a line of its own from this many characters on; any value, from the second.
_SHARED_WIDTH, _WIDTH = 16, 160
#: A function of the parameters with more operations than this, such as a quadrature, is not spelt out.
_LONGEST_CONSTANT = 100


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def equations(parts: Parts, measure: str) -> list[str]:
    """One day, line by line: z is the shock, y the log return, and a prime marks tomorrow."""
    known = {name: leaf("known", 0, name) for name in parts.known}
    model, day = with_known(traced_model(parts), known), ProbeDay()
    if isinstance(model, MixtureModel):
        return _Printer(day).lines(_mixture(parts, model, day, measure))
    h, z = leaf("state", 0, "h"), leaf("input", 0, "z")
    carry, previous = leaf("carry", 0, "carry"), leaf("previous", 0, "y_prev")
    rule = (physical if measure == "P" else _any_law if parts.is_tabulated else risk_neutral)(
        z, carry, previous
    )
    outcome = advance(model, day, h, named_states(parts, 1), rule)
    named = [] if outcome.variance is h else [("variance", outcome.variance)]
    if measure == "Q":
        named.append(("risk_price", outcome.move.risk_price))
    named.append(("y", outcome.move.log_return))
    following = {**outcome.next_states, "h": outcome.next_variance}
    return _Printer(day).lines(named + [(f"{name}'", value) for name, value in following.items()])


def _mixture(parts: Parts, model: MixtureModel, day: ProbeDay, measure: str) -> list[tuple[str, Any]]:
    """Each component by its weight, variance and any jump; then the states, where e is the residual."""
    prefix, e = "" if measure == "P" else "q_", leaf("input", 0, "e")
    states = named_states(parts, 1)
    named: list[tuple[str, Any]] = []
    mixture = Mixture.of(with_states(model, states), f"{prefix}components")
    for number, one in enumerate(mixture.components, 1):
        jump = (one.shift, one.shift_variance) if mixture.has_jumps else ()
        named.append((f"component{number}", apply("Component", one.weight, one.variance, *jump)))
        if parts.shocks.is_normal and type(one) is not Component:
            named.append((f"log_density{number}", one.log_density(e)))
    if measure == "P":
        arguments = leaf("state", 0, "variance"), leaf("carry", 0, "carry"), leaf("previous", 0, "y_prev")
        named.append(("mean", ask(model.mean, "expected_return", *arguments)))
    today = with_states(model, states)
    vars(today)["log_return"] = leaf("input", 0, "y")
    posterior = [leaf("input", 0, f"posterior{k + 1}") for k in range(len(mixture.components))]
    with blaming(model.name), day.active():
        getattr(today, f"{prefix}update")(e, posterior)
    return named + [(f"{name}'", getattr(today, name)) for name in states]


def _any_law(normal: Any, carry: Any, previous: Any) -> Rule:
    """`quantiles.risk_neutral`, with names for its two tables."""

    def rule(model: VolatilityModel, h: Any) -> Move:
        risk_price = ask(model.mean, "risk_price", h, carry, previous)
        shock, vol = apply("quantile", normal - risk_price), sqrt(h)
        drift, noise = -apply("log_moment", vol), vol * shock
        return Move(carry + drift + noise, drift, noise, shock + risk_price, risk_price)

    return rule


class _Printer:
    def __init__(self, day: ProbeDay) -> None:
        self.day = day
        self.printed: list[str] = []
        self.texts: dict[int, _Text] = {}
        self.names: dict[str, str] = {}
        self.uses: Counter[int] = Counter()
        #: Nodes are known by their id, so none may be freed.
        self.kept: list[Traced] = []

    def lines(self, named: Sequence[tuple[str, Any]]) -> list[str]:
        roots = [lift(value) for _, value in named]
        others = [
            lift(value) for value in (*self.day.lagged, *(x for law in self.day.distributions for x in law))
        ]
        self.uses.update(id(arg) for node in walk(roots + others) for arg in node.args)
        self.uses.update(map(id, others))
        self.kept += others
        for (name, _), root in zip(named, roots, strict=True):
            self.uses[id(root)] = 0
            self.printed.append(f"{name} = {self.text(root).text}")
            if root.args:
                self.texts[id(root)] = _Text(name)
        for index in range(len(self.day.distributions)):
            self.observation(index)
        return self.printed

    def text(self, value: Any) -> _Text:
        root = lift(value)
        self.kept.append(root)
        self.abbreviate(root)
        for node in walk([root], skip=self.texts):
            found = self.spell(node)
            if node.args or node.op == "recall":
                is_shared = self.uses[id(node)] > 1 and len(found.text) >= _SHARED_WIDTH
                if is_shared or (len(found.text) > _WIDTH and node is not root):
                    found = self.set_apart(found.text)
            self.texts[id(node)] = found
        return self.texts[id(root)]

    def abbreviate(self, root: Traced) -> None:
        sizes: dict[int, int] = {}
        nodes = list(walk([root]))
        for node in nodes:
            if node.op in ("parameter", "constant") or (node.args and all(id(x) in sizes for x in node.args)):
                sizes[id(node)] = 1 + sum(sizes[id(arg)] for arg in node.args)
        outermost = [arg for node in nodes if id(node) not in sizes for arg in node.args] + [root]
        for node in outermost:
            if sizes.get(id(node), 0) > _LONGEST_CONSTANT:
                used = dict.fromkeys(one.label for one in walk([node]) if one.op == "parameter")
                self.texts.setdefault(id(node), _Text(f"function_of({', '.join(used)})"))

    def set_apart(self, text: str) -> _Text:
        if text not in self.names:
            self.names[text] = f"_{len(self.names) + 1}"
            self.printed.append(f"{self.names[text]} = {text}")
        return _Text(self.names[text])

    def spell(self, node: Traced) -> _Text:
        if node.op == "constant":
            return _Text(f"{node.number:.6g}", _SIGN if node.number < 0 else _ATOM)
        if node.op == "recall":
            return self.lag(int(node.number))
        if node.op == "input" and node.number:
            self.observation(int(node.number) - 1)
        if not node.args:
            return _Text(node.label)
        if node.op == "log" and node.args[0].op == "exp":
            return self.text(node.args[0].args[0])
        inner = _negated(node)
        if inner is not None and inner.op == "max":
            # This is how a minimum is traced.
            sides = [_negated(side) for side in inner.args]
            if all(side is not None for side in sides):
                return _operation("min", [self.text(side) for side in sides])
        return _operation(node.op, [self.texts[id(arg)] for arg in node.args])

    def observation(self, index: int) -> None:
        observable = self.day.observables[index]
        mean, sd = (self.text(value).text for value in self.day.distributions[index])
        law = observable.law if isinstance(observable.law, str) else observable.law.name
        shape = "".join(f", {name}={self.text(x).text}" for name, x in self.day.shapes[index].items())
        line = f"{observable.label} ~ {law}(mean={mean}, sd={sd}{shape})"
        if line not in self.printed:
            self.printed.append(line)

    def lag(self, index: int) -> _Text:
        polynomial, terms = self.day.polynomials[index]
        cut = "" if terms in (None, polynomial.length) else f", terms={terms}"
        return _Text(f"[{self.polynomial(polynomial).text}]({self.text(self.day.lagged[index]).text}{cut})")

    def polynomial(self, given: Any) -> _Text:
        if not isinstance(given, Series):
            return self.text(given)
        if given is LAG:
            return _Text("L")
        op, *operands = given.origin
        if op != "coefficients":
            return _operation(op, [self.polynomial(operand) for operand in operands])
        texts = [self.text(value) for value in operands]
        powers = [_Text("1"), _Text("L"), *(_Text(f"L**{k}", _POWER) for k in range(2, len(texts)))]
        if len(texts) > 3 and len(set(texts)) == 1:
            return _operation("mul", [texts[0], _Text(f"1 + L + ... + {powers[-1].text}", _SUM)])
        terms = [_operation("mul", pair) for pair in zip(texts, powers, strict=False)]
        terms = terms if len(terms) <= 8 else [*terms[:3], _Text("..."), terms[-1]]
        total = _Text("0")
        for term in terms:
            total = _operation("add", [total, term])
        return total


def _negated(node: Traced) -> Traced | None:
    """x, if the node is -x."""
    if node.op == "constant":
        return lift(0.0 - node.number)
    is_negation = node.op == "mul" and node.args[0].op == "constant" and node.args[0].number == -1
    return node.args[1] if is_negation else None


def _operation(op: str, args: Sequence[_Text]) -> _Text:
    if op not in _INFIX:
        return _Text(f"{op}({', '.join(arg.text for arg in args)})")
    (left, right), (sign, binding) = args, _INFIX[op]
    if (op, right.text) in (("add", "0"), ("sub", "0"), ("mul", "1"), ("pow", "1")):
        return left
    if (op, left.text) in (("add", "0"), ("mul", "1")):
        return right
    if op == "mul" and left.text == "-1":
        return _Text(f"-{right.within(_POWER)}", _SIGN)
    if op == "add" and right.text.startswith("-") and right.binding > _COMPARISON:
        return _Text(f"{left.within(_SUM)} - {right.text[1:]}", _SUM)
    if op == "sub" and left.text.endswith(f" + {right.text}") and left.binding == _SUM < right.binding:
        rest = left.text.removesuffix(f" + {right.text}")
        return _Text(rest, _ATOM if rest.isidentifier() else _SUM)
    first = left.within(binding + (op == "pow" or binding == _COMPARISON))
    return _Text(f"{first}{sign}{right.within(binding + (op not in ('add', 'mul')))}", binding)
