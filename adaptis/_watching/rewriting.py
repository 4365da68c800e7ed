"""Rewriting a function's comparisons, open or hidden, into calls that also note their gaps."""

from __future__ import annotations

import ast
import builtins
import contextlib
import functools
import operator
import os
from collections.abc import Iterator
from dataclasses import dataclass
from types import CellType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._kernel.fingerprint import codes_in
from . import gaps
from .lookups import Hidden, hidden_in
from .rows import MOST_PARTS

NOTES = "_adaptis_notes"
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_LOGIC = {ast.BitAnd: operator.and_, ast.BitOr: operator.or_}
_LOGIC_IN_PLACE = {ast.BitAnd: operator.iand, ast.BitOr: operator.ior}
_PICKS = max, min, np.maximum, np.minimum, np.fmax, np.fmin
_REDUCTIONS = "all", "any"
_MASKS = np.logical_and, np.logical_or, np.logical_not

Cells = tuple[int, ...]


@dataclass
class _Loop:
    site: int | None = None  # that holds its turn, once a comparison needs that


class Within(NamedTuple):
    """Where some code stands."""

    guards: Cells = ()
    loop: _Loop | None = None  # the innermost that may be over a few unlike things


class Site(NamedTuple):
    """A comparison in the user's code."""

    text: str
    place: str
    guards: Cells  # the outcomes without which it is not made, the outermost first
    parts: int = 1  # the sites that share the comparison: its bands, its columns, or the turns of its loop
    whole: int | None = None  # for a turn: the site for all of them. After the last comes one for any later turns
    peak: bool = False  # whether it is a quotient's, whose gap shrinks as it grows but never gets to 0

    def __str__(self) -> str:
        return f"`{self.text}` ({self.place})"


def _comparison(node: ast.expr) -> Any:
    """Its function, if it is a single one that has a gap."""
    return _COMPARISONS.get(type(node.ops[0])) if isinstance(node, ast.Compare) and len(node.ops) == 1 else None


def _reports_progress(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr == "reached"


def _spread(call: ast.Call) -> ast.Call:
    """max([a, b]) as max(a, b); and a generator as a list, which can be read twice."""
    match call.args[0]:
        case ast.List(items) | ast.Tuple(items) if len(items) > 1 and not any(type(e) is ast.Starred for e in items):
            call.args = items
        case ast.GeneratorExp(item, loops):
            call.args = [ast.copy_location(ast.ListComp(item, loops), call)]
    return call


def _applied(place: ast.AST, names: list[str], body: ast.expr, values: list[ast.expr]) -> ast.expr:
    function = ast.Lambda(ast.arguments([], list(map(ast.arg, names)), None, [], [], None, []), body)
    return ast.copy_location(ast.Call(function, values, []), place)


class _Replacing(ast.NodeTransformer):
    def __init__(self, replacements: dict[Any, Any]) -> None:
        self._replacements = replacements

    def visit(self, node: ast.AST) -> Any:
        return self._replacements.get(node) or self.generic_visit(node)


class Rewriter(ast.NodeTransformer):
    """It adds to the `sites`. With `masks` it follows the logic of arrays; and code to be `compiled` has no objects."""

    def __init__(self, function: Any, sites: list[Site], within: Within, *, masks: bool, compiled: bool) -> None:
        code, self._function, self._sites, self._within = function.__code__, function, sites, within
        self._masks, self._compiled = masks, compiled
        self.cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        self._locals = {name for each in codes_in(code) for name in each.co_varnames + each.co_cellvars}

    def _named(self, cell: CellType) -> ast.Name:
        self.cells[name := f"_adaptis_{len(self.cells)}"] = cell
        return ast.Name(name, ast.Load())

    def _noted(self, node: Any, text: str, helper: Any, *arguments: Any, count: int = 1) -> ast.Call:
        """A call of the helper for `count` new sites. More than `MOST_PARTS` are one for the whole, then the parts."""
        sites, file, loop = self._sites, os.path.basename(self._function.__code__.co_filename), self._within.loop
        site, first, whole = Site(text, f"{file}, line {node.lineno}", self._within.guards), len(sites), None
        site = site._replace(peak=helper is gaps.peaking)
        if loop and helper in (gaps.compared, gaps.picked):
            count, whole = MOST_PARTS + 2, first
            if loop.site is None:
                loop.site, count = first + count, count + 1
            helper, arguments = gaps.by_turn, (helper, ast.Constant(loop.site), *arguments)
        sites += [site._replace(parts=count if count >= MOST_PARTS else 1, whole=whole)] * count
        if count > MOST_PARTS:
            sites[first] = site
        return ast.copy_location(self._call(helper, first, *arguments), node)

    def _call(self, helper: Any, site: int, *arguments: Any) -> ast.Call:
        """Arguments that are not code are passed as they are."""
        given: list[Any] = [each if isinstance(each, ast.AST) else self._named(CellType(each)) for each in arguments]
        return ast.Call(self._named(CellType(helper)), [ast.Name(NOTES, ast.Load()), ast.Constant(site), *given], [])

    def _value_of(self, node: ast.expr) -> Any:
        """Of a literal, of a name from outside the function, or of something in a module or a class."""
        if isinstance(node, ast.Tuple | ast.List | ast.Set | ast.Dict):
            with contextlib.suppress(ValueError, TypeError):
                return ast.literal_eval(node)
            return [self._value_of(each) for each in getattr(node, "elts", ())]
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Attribute) and isinstance(owner := self._value_of(node.value), ModuleType | type):
            return getattr(owner, node.attr, None)
        if not isinstance(node, ast.Name) or node.id in self._locals:
            return None
        if node.id in self.cells:
            return self.cells[node.id].cell_contents
        return self._function.__globals__.get(node.id, vars(builtins).get(node.id))

    @contextlib.contextmanager
    def _under(self, cells: Cells, loop: _Loop | None = None) -> Iterator[None]:
        outer = self._within
        self._within = Within(outer.guards + cells, loop or outer.loop)
        yield
        self._within = outer

    def _test(self, node: ast.expr) -> tuple[ast.expr, Cells, Cells]:
        """With the cells that it must have met if it is false, and if it is true."""
        text = ast.unparse(node)
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            return self._chain(node, text)
        if isinstance(node, ast.BoolOp):
            needed, both = Cells(), isinstance(node.op, ast.And)
            for number, value in enumerate(node.values):
                with self._under(needed):
                    node.values[number], false, true = self._test(value)
                needed += true if both else false
            return (node, (), needed) if both else (node, needed, ())
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            node.operand, false, true = self._test(node.operand)
            return node, true, false
        if isinstance(node, ast.Compare) and (function := _comparison(node)):
            helper, count = (gaps.equated, 2) if isinstance(node.ops[0], ast.Eq | ast.NotEq) else (gaps.compared, 1)
            sides = map(self.visit, (node.left, *node.comparators))
            node = self._noted(node, text, helper, function, *sides, count=count)
        elif isinstance(node, ast.Compare | ast.Constant) or _reports_progress(node):
            return self._with_hidden(node), (), ()
        else:
            node = self._noted(node, text, gaps.tested, self.visit(node))
        site = ast.literal_eval(node.args[1])
        return node, (2 * site,), (2 * site + 1,)

    def _with_hidden(self, node: ast.expr) -> ast.expr:
        """With its parts rewritten."""
        hidden = self._hidden_in(node)
        return self._noting(node, ast.unparse(node), hidden) if hidden else self.generic_visit(node)  # type: ignore[return-value]

    def _hidden_in(self, node: ast.expr) -> list[Hidden]:
        if any(isinstance(each, ast.NamedExpr | ast.Yield | ast.YieldFrom) for each in ast.walk(node)):
            return []  # these would act on the lambda that notes it
        return hidden_in(node, self._likely_value_of, masks=self._masks)

    def _likely_value_of(self, node: ast.expr) -> Any:
        """For a table. A wrong guess only misleads a route."""
        return self._value_of(node)

    def _noting(self, node: ast.expr, text: str, hidden: list[Hidden]) -> ast.expr:
        """f(a) as (lambda x: helper(f(x), x))(a), which works a out once."""
        operands = list(dict.fromkeys(part for each in hidden for part in each.arguments if isinstance(part, ast.AST)))
        names = {each: ast.Name(f"_adaptis_{len(self._sites)}_{k}", ast.Load()) for k, each in enumerate(operands)}
        values, body = list(map(self.visit, operands)), _Replacing(names).visit(node)
        if not isinstance(body, ast.Name):
            body = self.generic_visit(body)
        for helper, arguments, count in hidden:
            given = (names[each] if isinstance(each, ast.AST) else each for each in arguments)
            body = self._noted(node, text, helper, body, *given, count=count)
        return _applied(node, [each.id for each in names.values()], body, values) if names else body

    def _chain(self, node: ast.Compare, text: str) -> tuple[ast.expr, Cells, Cells]:
        """a < b < c as (lambda middle: a < middle and middle < c)(b), which works b out once."""
        argument, first = self.visit(node.comparators[0]), len(self._sites)
        middle = ast.Name(name := f"_adaptis_middle_{first}", ast.Load())
        halves = ast.Compare(node.left, node.ops[:1], [middle]), ast.Compare(middle, node.ops[1:], node.comparators[1:])
        body, false, true = self._test(ast.BoolOp(ast.And(), [ast.copy_location(each, node) for each in halves]))
        self._sites[first:] = [site._replace(text=text) for site in self._sites[first:]]
        return _applied(node, [name], body, [argument]), false, true

    def visit_If(self, node: ast.If | ast.While | ast.IfExp) -> ast.AST:
        node.test, false, true = self._test(node.test)
        for name, cells in ("body", true), ("orelse", false):
            with self._under(cells):
                part = getattr(node, name)
                setattr(node, name, list(map(self.visit, part)) if isinstance(part, list) else self.visit(part))
        return node

    def visit_Compare(self, node: ast.Compare | ast.BoolOp) -> ast.AST:
        return self._test(node)[0]

    visit_While = visit_IfExp = visit_If
    visit_BoolOp = visit_Compare
    visit_Subscript = _with_hidden

    def visit_For(self, node: ast.For) -> ast.AST:
        node.iter, node.orelse = self.visit(node.iter), list(map(self.visit, node.orelse))
        with self._counting_turns(node, node) as header:
            node.body = list(map(self.visit, node.body))
        node.body[:0] = map(ast.Expr, header)
        return node

    def visit_ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> ast.AST:
        *outer, loop = node.generators
        node.generators, loop.iter = [*map(self.visit, outer), loop], self.visit(loop.iter)
        with self._counting_turns(node, loop) as header:
            loop.ifs, node.elt = list(map(self.visit, loop.ifs)), self.visit(node.elt)
        loop.ifs[:0] = header
        return node

    visit_GeneratorExp = visit_ListComp

    @contextlib.contextmanager
    def _counting_turns(self, node: Any, loop: ast.For | ast.comprehension) -> Iterator[list[ast.expr]]:
        """Gives what each turn must begin with. One of a few unlike parts could hide the others' gaps by its own."""
        names = [each for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Load)]
        variables = {each.id for each in ast.walk(loop.target) if isinstance(each, ast.Name)}
        header: list[ast.expr] = []
        if variables.isdisjoint(each.id for each in names) or self._turns_in(loop.iter) > MOST_PARTS:
            yield header
            return
        with self._under((), counted := _Loop()):
            yield header
        if counted.site is not None:
            turn = f"_adaptis_turn_{counted.site}"
            header.append(self._call(gaps.turned, counted.site, ast.Name(turn, ast.Load())))
            loop.target = ast.Tuple([ast.Name(turn, ast.Store()), loop.target], ast.Store())
            loop.iter = ast.Call(self._named(CellType(enumerate)), [loop.iter], [])

    def _turns_in(self, items: ast.expr) -> int:
        """0, unless it is a range that is plain to see."""
        if not (isinstance(items, ast.Call) and self._value_of(items.func) is range):
            return 0
        limits = list(map(self._likely_value_of, items.args))
        return len(range(*limits)) if all(isinstance(each, int) and each >= 0 for each in limits) else 0

    def visit_Match(self, node: ast.Match) -> ast.AST:
        subject, text = node.subject, f"match {ast.unparse(node.subject)}"
        patterns = (each for case in node.cases for each in getattr(case.pattern, "patterns", [case.pattern]))
        values = ast.Tuple([each.value for each in patterns if isinstance(each, ast.MatchValue)], ast.Load())
        hidden = self._hidden_in(ast.Compare(subject, [ast.In()], [values]))
        node.subject = (
            ast.copy_location(self._noting(subject, text, hidden), subject) if hidden else self.visit(subject)
        )
        for case in node.cases:
            case.guard, case.body = case.guard and self._test(case.guard)[0], list(map(self.visit, case.body))
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if self._masks and (function := _LOGIC.get(type(node.op))):
            return self._noted(
                node, ast.unparse(node), gaps.combined, function, *map(self.visit, (node.left, node.right))
            )
        if self._masks and isinstance(node.op, ast.Mult):
            return self._noted(node, ast.unparse(node), gaps.multiplied, *map(self.visit, (node.left, node.right)))
        return self._with_hidden(node)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if self._masks and isinstance(node.op, ast.Invert):
            return self._noted(node, ast.unparse(node), gaps.combined, operator.invert, self.visit(node.operand))
        return self.generic_visit(node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        function = _LOGIC_IN_PLACE.get(type(node.op))
        if not (self._masks and function and isinstance(node.target, ast.Name)):
            return self.generic_visit(node)
        text, before = ast.unparse(node), ast.Name(node.target.id, ast.Load())
        value = self._noted(node, text, gaps.combined, function, before, self.visit(node.value))
        return ast.copy_location(ast.Assign([node.target], value), node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        text, callee, masks = ast.unparse(node), self._value_of(node.func), self._masks
        name = node.func.attr if isinstance(node.func, ast.Attribute) else ""
        count = -1 if node.keywords or any(isinstance(each, ast.Starred) for each in node.args) else len(node.args)
        if not masks and name in _REDUCTIONS and count == (callee is getattr(np, name)):
            whole: Any = node.args[0] if count else node.func.value  # type: ignore[attr-defined]
            if function := _comparison(whole):
                sides = map(self.visit, (whole.left, *whole.comparators))
                return self._noted(node, text, gaps.throughout, ast.Constant(name == "all"), function, *sides)
        if count == 1 and (callee is max or callee is min):
            count = len(_spread(node).args)
        if hidden := self._hidden_in(node):
            return self._noting(node, text, hidden)  # type: ignore[return-value]
        self.generic_visit(node)
        if (count == 2 and any(callee is each for each in _PICKS)) or (count > 2 and (callee is max or callee is min)):
            return functools.reduce(lambda *two: self._noted(node, text, gaps.picked, callee, *two), node.args)  # type: ignore[return-value]
        if count == 1 and (callee is all or callee is any) and not self._compiled:
            return self._noted(node, text, gaps.in_turn, callee, *node.args)
        if masks and any(callee is each and count == each.nin for each in _MASKS):
            return self._noted(node, text, gaps.combined, callee, *node.args)
        if masks and name in _REDUCTIONS:
            call = self._noted(node, text, gaps.reduced, name, node.func.value, *node.args, count=1 + MOST_PARTS)  # type: ignore[attr-defined]
            call.keywords = node.keywords
            return call
        return self._passing_notes(node, callee)

    def _passing_notes(self, node: ast.Call, callee: Any) -> ast.Call:
        """Any other call, with its parts rewritten."""
        raise NotImplementedError
