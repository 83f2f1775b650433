"""A subproblem of StochOptFormat: an LP in MathOptFormat, with states and random variables."""

import math
from collections.abc import Mapping
from dataclasses import replace

from nestedsp.errors import UnsupportedError
from nestedsp.formats.json.document import Item
from nestedsp.formats.json.subproblem import (
    Column,
    Polynomial,
    Row,
    Subproblem,
    Terms,
    constant,
    plus,
    unused,
)
from nestedsp.problem.core import Sense

_Function = dict[str | None, Polynomial]
"""The coefficient of each variable that is not random, and under None the constant."""

_ENDS = {
    "LessThan": (None, "upper"),
    "GreaterThan": ("lower", None),
    "EqualTo": ("value", "value"),
    "Interval": ("lower", "upper"),
}
_FUNCTIONS = ("Variable", "SingleVariable", "ScalarAffineFunction", "ScalarQuadraticFunction")
_ONE = constant(1.0)
_FREE = constant(-math.inf), constant(math.inf)


class Model:
    """A subproblem as the file has it, not yet tied to the stage before."""

    def __init__(self, item: Item) -> None:
        self.item, model = item, item["subproblem"]
        self._variables: dict[str, Item] = {}
        for variable in model["variables"].elements():
            if self._variables.setdefault(variable["name"].text(), variable) is not variable:
                raise variable.error(f"the variable {variable['name'].text()!r} is given twice")
        self.random = dict.fromkeys(map(self._name, item.get("random_variables", []).elements()))
        self._own = Subproblem()
        self.columns = self._own.columns
        for name, variable in self._variables.items():
            if name not in self.random:
                self.columns[name] = Column(variable, {}, *_FREE)
        self.incoming: dict[str, str] = {}
        """The state that each of these variables receives."""
        self.outgoing: dict[str, str] = {}
        """The variable that hands on each state."""
        self._read_objective(model["objective"])
        for constraint in model.get("constraints", []).elements():
            self._read_constraint(constraint)
        for state, ends in item.get("state_variables", {}).members().items():
            self._read_state(state, ends)
        self.size = len(self.columns) + sum(len(row.terms) + 1 for row in self._own.rows.values())

    def _name(self, item: Item) -> str:
        return item.one_of(self._variables, "variable")

    def _read_state(self, state: str, ends: Item) -> None:
        incoming, outgoing = self._name(ends["in"]), self._name(ends["out"])
        if incoming in self.random or incoming in self.incoming:
            raise ends["in"].error(f"{incoming!r} already stands for another state or random value")
        if outgoing in self.random and outgoing not in self.columns:
            self.columns[outgoing] = Column(ends, {}, *_FREE)
            row = Row(ends, {(0, outgoing): _ONE}, Sense.EQUAL, {(outgoing,): 1.0})
            self._own.add_row(outgoing, row)
        self.incoming[incoming], self.outgoing[state] = state, outgoing

    def _read_objective(self, item: Item) -> None:
        self.sense = item["sense"].one_of(("min", "max", "feasibility"), "sense")
        if self.sense != "feasibility":
            for name, value in self._function(item["function"]).items():
                if name is None:
                    self._own.constant = value
                else:
                    self.columns[name].cost = value

    def _read_constraint(self, item: Item) -> None:
        function, region = self._function(item["function"]), item["set"]
        kind, name = _type(region).text(), item.get("name", "").text()
        single = _type(item["function"]).value.endswith("Variable")
        variable = next(iter(function)) if single else None
        column = None if variable is None else self.columns[variable]
        if kind in ("Integer", "ZeroOne"):
            if not single:
                raise region.error(f"only a variable can be in {kind}", kind=UnsupportedError)
            lower, upper = (0.0, 1.0) if kind == "ZeroOne" else (-math.inf, math.inf)
            if column:
                column.integer = True
        elif kind in _ENDS:
            low, high = _ENDS[kind]
            lower = region[low].number(unbounded=True) if low else -math.inf
            upper = region[high].number(unbounded=True) if high else math.inf
            if lower == math.inf or upper == -math.inf:
                raise region.error("no finite number is in this set")
        else:
            hint = f"The sets that can be read are {', '.join(_ENDS)}, Integer and ZeroOne."
            raise region.error(f"the set {kind!r} is not supported", hint, UnsupportedError)
        if column:
            column.lower = constant(max(column.lower.get((), 0.0), lower))
            column.upper = constant(min(column.upper.get((), 0.0), upper))
            return
        terms = {(0, key): value for key, value in function.items() if key is not None and value}
        for sense, end, width in _sides(lower, upper):
            rhs = plus(constant(end), function.get(None, {}), -1.0)
            self._own.add_row(name, Row(item, terms, sense, rhs, width))

    def _function(self, item: Item) -> _Function:
        kind = _type(item).text()
        if kind not in _FUNCTIONS:
            hint = "Only linear functions, whose coefficients may be random, can be read."
            raise item.error(f"the function {kind!r} is not supported", hint, UnsupportedError)
        products: list[tuple[Item, float, list[str]]] = []
        if kind.endswith("Variable"):
            products.append(
                (item, 1.0, [self._name(item["variable" if "variable" in item else "name"])])
            )
        else:
            quadratic = kind == "ScalarQuadraticFunction"
            products.append((item, item.get("constant", 0.0).number(), []))
            for term in item["affine_terms" if quadratic else "terms"].elements():
                products.append(
                    (term, term["coefficient"].number(), [self._name(term["variable"])])
                )
            for term in item["quadratic_terms"].elements() if quadratic else ():
                names = sorted(self._name(term[key]) for key in ("variable_1", "variable_2"))
                # The form is x'Qx / 2 with Q symmetric, so only a square is halved.
                products.append((term, term["coefficient"].number() * len(set(names)) / 2, names))
        function: _Function = {}
        for term, value, names in products:
            decided = [name for name in names if name not in self.random]
            if len(decided) > 1 and value:
                cause = f"quadratic terms are not supported: {decided[0]!r} times {decided[1]!r}"
                hint = "One of the two must be among the subproblem's random_variables."
                raise term.error(cause, hint, UnsupportedError)
            if value:
                own = function.setdefault(decided[0] if decided else None, {})
                random = tuple(name for name in names if name in self.random)
                own[random] = own.get(random, 0.0) + value
        return {name: plus({}, value) for name, value in function.items()}

    def tied(
        self,
        before: Mapping[str, str | float],
        after: Mapping[str, str],
        maximize: bool,
        renamed: Mapping[str, str],
    ) -> Subproblem:
        """The subproblem within a stage.

        It takes each state from the column of the stage `before`, or as that number, and hands it
        on in the column `after`. Its own columns are `renamed`.
        """
        sign = 1.0 if (self.sense == "max") == maximize else -1.0
        tied = Subproblem(constant=plus({}, self._own.constant, sign))
        place = {name: (0, renamed.get(name, name)) for name in self.columns}
        links: list[tuple[str, Item, Terms, float]] = []
        handed_on = set(self.outgoing.values())
        for name, column in self.columns.items():
            source = before[self.incoming[name]] if name in self.incoming else None
            plain = column == Column(column.item, {}, *_FREE) and name not in handed_on
            if isinstance(source, str) and plain:
                place[name] = 1, source
                continue
            own = tied.columns[place[name][1]] = replace(column, cost=plus({}, column.cost, sign))
            if isinstance(source, str):
                links.append((name, own.item, {place[name]: _ONE, (1, source): {(): -1.0}}, 0.0))
            elif source is not None:
                links.append((name, own.item, {place[name]: _ONE}, source))
        for state, name in self.outgoing.items():
            if place[name][1] != after[state]:
                item = self.columns[name].item
                tied.columns[after[state]] = Column(item, {}, *_FREE)
                links.append(
                    (after[state], item, {(0, after[state]): _ONE, place[name]: {(): -1.0}}, 0.0)
                )
        for name, row in self._own.rows.items():
            terms: Terms = {}
            for (_, variable), value in row.terms.items():
                key = place[variable]
                terms[key] = plus(terms[key], value) if key in terms else value
            tied.rows[name] = replace(row, terms=terms)
        for name, item, terms, rhs in links:
            tied.rows[unused(name, tied.rows)] = Row(item, terms, Sense.EQUAL, constant(rhs))
        return tied


def _type(item: Item) -> Item:
    """A function's or a set's type, which MathOptFormat called its head until version 0.5."""
    return item["head" if "head" in item and "type" not in item else "type"]


def _sides(lower: float, upper: float) -> list[tuple[Sense, float, float]]:
    """The sense, right-hand side and range of the rows that keep a function between these ends."""
    if lower == upper:
        return [(Sense.EQUAL, lower, math.nan)]
    sides = [(Sense.GREATER, lower), (Sense.LESS, upper)]
    if 0 < upper - lower < math.inf:
        # Measured from the larger end, the smaller would lose digits.
        return [(*min(sides, key=lambda side: abs(side[1])), upper - lower)]
    return [(sense, end, math.nan) for sense, end in sides if math.isfinite(end)]
