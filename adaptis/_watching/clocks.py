"""Exponential clocks that a simulation draws anew in each turn, to see which rings first.

A tilt of each draw pays for the clocks that lose, and never pays back. As one race, only the winner and its time are
tilted. For that all the rates must be known before the first draw. So the statements that draw the clocks are copied
without the draws, and the copy runs first, to list them. A list that proves wrong makes a poorer tilt, but no bias.
"""

from __future__ import annotations

import ast
import contextlib
import copy
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from .listing import Names, UnknowableError, copied, only_names, sized
from .statements import assigned, changed, drawing_loops, inside, placed

_FIRST_OF = "min", "argmin"
_TURN = "_listed_0"  # counts the turns of the copy's loops. No variable's new name begins with a digit
_JUMPS = ast.Break, ast.Continue, ast.Return, ast.Raise
_REPORT = """
if {path}._wants_clocks():
    try:
        ...
    except Exception:
        {path}._wants_clocks()
    {path}._start_clocks()
"""


@dataclass(frozen=True)
class Race:
    block: list[ast.stmt]  # the turn
    statements: list[ast.stmt]  # of it, from the first clock to the last
    listing: list[ast.stmt]


def race_of(
    function: ast.FunctionDef, path: str, exponentials: Collection[str], *, called: bool = False
) -> Race | None:
    """In the innermost `while` that has one, or else the outermost loop. It has as many clocks as can be listed.

    If the function is `called` by the simulation, the whole of it may be a turn.
    """
    loops = drawing_loops(function, path)
    turns: list[ast.For | ast.While | ast.FunctionDef] = [
        each for each in reversed(loops) if isinstance(each, ast.While)
    ]
    for loop in [*turns, *loops[:1], *[function] * called]:
        lister = _Lister(path, exponentials, loop)
        places = [place for place, each in enumerate(loop.body) if lister.has_clock(each)]
        for last in reversed(places):
            with contextlib.suppress(UnknowableError):
                if _compares(loop, statements := loop.body[places[0] : last + 1]) and lister.has_several(statements):
                    return Race(loop.body, statements, lister.listing(statements))
    return None


def report_race(race: Race, path: str) -> None:
    """If the listing fails, the clocks are drawn untilted; a fault of the model's own then shows in its own code."""
    report: Any = placed(_REPORT.format(path=path), race.statements[0])
    report.body[0].body = race.listing
    race.block.insert(race.block.index(race.statements[0]), report)


def _compares(loop: ast.AST, statements: list[ast.stmt]) -> bool:
    """Whether the loop takes the least of some values, or compares two of those that the statements set."""
    clocks = {name for each in statements for name in changed(each)}

    def is_clock(node: ast.AST) -> bool:
        return getattr(getattr(node, "value", node), "id", None) in clocks or "draw" in ast.unparse(node)

    for node in inside(loop):
        match node:
            case ast.Compare(left, [_], [right]) if is_clock(left) and is_clock(right):
                return True
            case ast.Call(ast.Name(name) | ast.Attribute(_, name) as least, values) if name in _FIRST_OF:
                if all(map(is_clock, values or [least])):
                    return True
    return False


@dataclass(frozen=True)
class _Lister:
    path: str
    exponentials: Collection[str]
    loop: ast.AST

    def listing(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        *rest, last = statements
        if isinstance(last, ast.If) and self.has_clock(last.test):
            last = ast.Expr(last.test)
        elif isinstance(last, ast.Return) and last.value:
            last = ast.Expr(last.value)
        listing = self._block([*rest, last], {}, looping=False)
        return [placed(f"{_TURN} = 0", statements[0]), *listing]

    def has_clock(self, node: ast.AST) -> bool:
        return any(map(self._is_clock, inside(node)))

    def has_several(self, statements: list[ast.stmt]) -> bool:
        """A loop whose turn draws just one is over the clocks of a race, and not over time."""
        nodes = [node for each in statements for node in inside(each)]
        repeated = any(isinstance(each, ast.For | ast.ListComp) and self.has_clock(each) for each in nodes)
        return repeated or sum(map(self._is_clock, nodes)) > 1

    def _is_clock(self, node: ast.AST) -> bool:
        match node:
            case ast.Call(ast.Attribute(ast.Name(self.path), "draw"), [ast.Constant(name), *rest], keywords):
                return name in self.exponentials and len(rest) < 3 and all(each.arg != "until" for each in keywords)
        return False

    def _block(self, statements: list[ast.stmt], names: Names, *, looping: bool) -> list[ast.stmt]:
        listing: list[ast.stmt] = []
        for statement in statements:
            own: Names = dict.fromkeys(changed(statement))
            try:
                listing += self._copy(statement, names, looping)
                own = _renamed(statement) if _is_plain(statement) and not self.has_clock(statement) else own
            except UnknowableError:
                if self.has_clock(statement) or any(isinstance(each, _JUMPS) for each in inside(statement)):
                    raise
            names = {**names, **own}
        return listing or [ast.Pass()]

    def _copy(self, statement: ast.stmt, names: Names, looping: bool) -> list[ast.stmt]:
        match statement:
            case ast.Assign(_, value) | ast.Expr(value) if self.has_clock(value):
                return self._clocks_in(value, names, "1.0")
            case ast.Assign([target], value) if _is_plain(statement):
                return [ast.Assign([copied(target, _renamed(target))], copied(value, names))]
            case ast.If(test, body, otherwise):
                blocks = (self._block(each, names, looping=looping) for each in (body, otherwise))
                return [ast.If(copied(test, names), *blocks)]  # type: ignore[call-overload]
            case ast.For(target, values, body, []) if only_names(target):
                inner = {**names, **dict.fromkeys(changed(statement)), **_renamed(target)}
                return self._for(target, values, names, self._block(body, inner, looping=True))
            case ast.Break() | ast.Continue() if looping:
                return [copy.copy(statement)]
        raise UnknowableError

    def _clocks_in(self, node: ast.expr, names: Names, scale: str) -> list[ast.stmt]:
        """`scale` is what the expression is multiplied by."""

        def text(part: ast.expr) -> str:
            return ast.unparse(copied(part, names))

        match node:
            case _ if not self.has_clock(node):
                return []
            case ast.Call(_, [name, *rest], keywords) if self._is_clock(node):
                index = [*rest[:1], *(each.value for each in keywords if each.arg == "index"), ast.Constant(None)][0]
                sites = [each for each in inside(self.loop) if self._is_clock(each)]
                place = f"{sites.index(node)} + {len(sites)} * {_TURN}"
                return [placed(f"{self.path}._add_clock({text(name)}, {text(index)}, {scale}, {place})", node)]
            case ast.BinOp(clock, ast.Div(), rate):
                return self._clocks_in(clock, names, f"{scale} / ({text(rate)})")
            case ast.BinOp(left, ast.Mult(), right):
                clock, mean = (left, right) if self.has_clock(left) else (right, left)
                return self._clocks_in(clock, names, f"{scale} * ({text(mean)})")
            case ast.IfExp(test, then, otherwise):
                first, second = (self._clocks_in(each, names, scale) for each in (then, otherwise))
                return [ast.If(copied(test, names), first or [ast.Pass()], second)]
            case ast.BoolOp(ast.And(), [test, rest]):
                return self._clocks_in(ast.IfExp(test, rest, ast.Constant(False)), names, scale)
            case ast.Compare(left, [_], [right]):
                return self._clocks_in(ast.Tuple([left, right]), names, scale)
            case ast.Tuple(parts) | ast.List(parts) | ast.Call(_, parts, []):
                return [each for part in parts for each in self._clocks_in(part, names, scale)]
            case ast.ListComp(each, [ast.comprehension(target, values, [])]) if only_names(target):
                return self._for(target, values, names, self._clocks_in(each, {**names, **_renamed(target)}, scale))
        raise UnknowableError

    def _for(self, target: ast.expr, values: ast.expr, names: Names, body: list[ast.stmt]) -> list[ast.stmt]:
        counted = [placed(f"{_TURN} += 1", values), *body]
        return [ast.For(copied(target, _renamed(target)), sized(copied(values, names)), counted, [])]


def _is_plain(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Assign) and len(statement.targets) == 1 and only_names(statement.targets[0])


def _renamed(node: ast.AST) -> Names:
    return {name: f"_listed_{name}" for name in assigned(node)}
