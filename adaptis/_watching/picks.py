"""A uniform draw that only picks what happens next, as in Gillespie's method, or as a coin does.

The code compares it, perhaps scaled or shifted, with some thresholds. Those move with the state and may lie very close
together, so samples show them poorly. Instead the statements that work them out are copied, and the copy runs before
the draw, to list them. It holds whatever varies with the draw as two numbers: its values at 0 and at the top.
"""

from __future__ import annotations

import ast
import contextlib
import copy
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from .._kernel.fingerprint import users_function
from .._kernel.memory import MOST_SITES
from .listing import UnknowableError, copied, only_names, pruned, sized
from .source import NotWatchedError, definition_of, named
from .statements import assigned, blocks_of, changed, inside, parameters_of, placed

_SEARCHES = "searchsorted", "bisect", "bisect_left", "bisect_right"
_ORDERS = ast.Lt, ast.LtE, ast.Gt, ast.GtE
_MOST_TURNS = 64  # of a copied `while`, which may have lost its way out
_NEARLY = 1 - 1e-12  # of the top, at which rounding could take a search past its last option
_MOST_DEPTH = 3  # of helpers
_NONE = ast.Constant(None)
_REPORT = """
try:
    if {path}._wants_thresholds({site}, {name!r}, {index}, {turn}, {turns}):
        ...
except Exception:
    pass
"""


@dataclass(frozen=True)
class Pick:
    block: list[ast.stmt]
    statement: ast.stmt  # of it
    draw: Any  # the call, in that
    index: str  # that the call is given
    listing: list[ast.stmt]


def picks_of(node: ast.FunctionDef, function: Any, path: str, uniforms: Mapping[str, float]) -> list[Pick]:
    """The draws that nothing reads but comparisons with known values. Each of the `uniforms` has its highest value."""
    picks, own = list[Pick](), {*assigned(node), *parameters_of(node)}
    for block, place, draw in _draws_in([node.body], path, uniforms):
        earlier = [each for each in inside(node) if isinstance(each, ast.Name) and each.lineno < block[place].lineno]
        bound = {name for each in earlier for name in assigned(each)}.union(parameters_of(node))
        lister = _Lister(function, path, f"_pick{len(picks)}_", draw, _NEARLY * uniforms[draw.args[0].value], own)
        index = [*draw.args[1:2], *(each.value for each in draw.keywords if each.arg == "index"), _NONE][0]
        with contextlib.suppress(UnknowableError, _OtherUseError):
            statement = block[place]
            rest: Any = [ast.Expr(statement.test)] if isinstance(statement, ast.While) else block[place:]
            if listing := pruned(lister.body(rest, bound)):
                picks.append(Pick(block, statement, draw, ast.unparse(copied(index, {})), listing))
    return picks[:MOST_SITES]


def report_picks(picks: list[Pick], path: str) -> None:
    """If a listing fails, it ends there; a fault of the model's own then shows in its own code."""
    names = [pick.draw.args[0].value for pick in picks]
    for site, (pick, name) in enumerate(zip(picks, names, strict=True)):
        turn, turns = names[:site].count(name), names.count(name)
        text = _REPORT.format(path=path, site=site, name=name, index=pick.index, turn=turn, turns=turns)
        report: Any = placed(text, pick.statement)
        report.body[0].body = [placed(ast.unparse(each), pick.statement) for each in pick.listing]
        pick.block.insert(pick.block.index(pick.statement), report)
        if isinstance(pick.statement, ast.While):  # whose test is made again after each turn
            pick.statement.body.append(copy.deepcopy(report))
        pick.draw.func.value = placed(f"{path}._at_site({site})", pick.draw).value  # type: ignore[attr-defined]


def _draws_in(blocks: list[Any], path: str, uniforms: Collection[str]) -> Iterator[tuple[list[ast.stmt], int, Any]]:
    """Of such inputs, each with its statement's block and place there."""

    def is_draw(call: ast.AST) -> bool:
        match call:
            case ast.Call(ast.Attribute(ast.Name(owner), "draw"), [ast.Constant(name), *rest], keywords):
                return owner == path and name in uniforms and len(rest) < 3 and all(k.arg != "until" for k in keywords)
        return False

    for block in blocks:
        for place, statement in enumerate(block):
            own = _expressions(statement)
            yield from ((block, place, call) for each in own for call in inside(each) if is_draw(call))
            yield from _draws_in(blocks_of(statement), path, uniforms)


def _expressions(node: ast.AST) -> list[ast.expr]:
    return [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]


class _OtherUseError(Exception):
    """The draw is more than a pick."""


@dataclass
class _Lister:
    """It goes through the statements in order, and notes what has become of each variable."""

    function: Any
    path: str
    prefix: str  # of the copy's variables
    draw: ast.AST
    top: float  # of its range
    taken: set[str]  # the simulation's own variables, which would hide a helper's globals
    depth: int = 0
    names: dict[str, str | None] = field(default_factory=dict)  # as the copy has them; None if it lacks the value
    varying: set[str] = field(default_factory=set)  # those that are straight lines in the draw

    def body(self, statements: list[ast.stmt], bound: Collection[str]) -> list[ast.stmt]:
        """The copy starts from the values of those that are `bound`, and leaves them as they are."""
        own = sorted({name for each in statements for name in assigned(each) if name in bound})
        self.names |= {name: self.prefix + name for name in own}
        return [_set(self.prefix + name, _get(name)) for name in own] + self._block(statements, looping=False)

    def _block(self, statements: list[ast.stmt], *, looping: bool) -> list[ast.stmt]:
        listing: list[ast.stmt] = []
        for statement in statements:
            try:
                listing += self._copy(statement, looping)
            except UnknowableError:
                if any(map(self._varies, ast.walk(statement))):
                    raise
                self._forget(statement)
        return listing

    def _forget(self, node: ast.AST) -> None:
        self.names |= dict.fromkeys(changed(node))
        self.varying -= changed(node)

    def _copy(self, statement: ast.stmt, looping: bool) -> list[ast.stmt]:
        match statement:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
                return self._assigning(list(zip(targets, values, strict=True)))
            case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                return self._assigning([(target, value)])
            case ast.AugAssign(ast.Name(name) as target, change, value):
                return self._assigning([(target, ast.BinOp(_get(name), change, value))])
            case ast.If():
                return self._branching(statement, looping)
            case ast.For(target, values, body, _) if only_names(target):
                values = sized(copied(self._fixed(values), self.names))
                self._forget(target)
                self.names |= {name: self.prefix + name for name in assigned(target)}
                return [ast.For(copied(target, self.names), values, self._block(body, looping=True), [], lineno=0)]
            case ast.While(test, body, _):
                turn, turns = ast.Name(self.prefix + "0", ast.Store()), ast.parse(f"range({_MOST_TURNS})", mode="eval")
                ending = ast.If(ast.UnaryOp(ast.Not(), self._at(test, 1)), [ast.Break()], [])
                turned = [*self._thresholds(test), ending, *self._block(body, looping=True)]
                return [ast.For(turn, turns.body, turned, [], lineno=0)]
            case ast.Break() | ast.Continue():
                return [copy.copy(statement)] * looping
            case _ if blocks_of(statement):
                raise UnknowableError
        listing = [each for part in _expressions(statement) for each in self._thresholds(part)]
        self._forget(statement)
        return listing

    def _assigning(self, pairs: list[tuple[ast.expr, ast.expr]]) -> list[ast.stmt]:
        """All at once, as in Python."""
        listing, found, lines = list[ast.stmt](), dict[str, ast.expr](), set[str]()
        for target, value in pairs:
            if isinstance(target, ast.Name) and self._is_line(value):
                found |= {self._twin(target.id, end): self._at(value, end) for end in (0, 1)}
                lines.add(target.id)
                continue
            listing += self._thresholds(target) + self._thresholds(value)
            with contextlib.suppress(UnknowableError):
                if isinstance(target, ast.Name):
                    found[self.prefix + target.id] = copied(self._fixed(value), self.names)
        for target, _ in pairs:
            self._forget(ast.Assign([target], _NONE))
            self.names |= {name: self.prefix + name for name in assigned(target) if self.prefix + name in found}
        self.varying |= lines
        passing = {f"{name}_next": value for name, value in found.items()} if len(pairs) > 1 else {}
        found |= {name: _get(f"{name}_next") for name in found if passing}
        return listing + [_set(name, value) for name, value in (passing | found).items()]

    def _branching(self, statement: ast.If, looping: bool) -> list[ast.stmt]:
        """Where the draw decides, both branches are listed, and the copy goes on from the one that searches further."""
        listing, branches = self._thresholds(statement.test), [statement.body, statement.orelse]
        with contextlib.suppress(UnknowableError):
            test, other = copied(self._fixed(statement.test), self.names), self._forked()
            listed = self._block(branches[0], looping=looping), other._block(branches[1], looping=looping)
            self.names |= {name: each for name, each in other.names.items() if name not in self.names or not each}
            self.varying |= other.varying
            return [ast.If(test, *listed)]
        onward = 0 if branches[1] and isinstance(branches[1][-1], ast.Break | ast.Return) else 1
        aside = replace(self._forked(), prefix=f"{self.prefix}{statement.lineno}_")
        for name in self.varying:
            listing += [_set(aside._twin(name, end), _get(self._twin(name, end))) for end in (0, 1)]
        return (
            listing + aside._block(branches[1 - onward], looping=False) + self._block(branches[onward], looping=False)
        )

    def _forked(self) -> _Lister:
        return replace(self, names=dict(self.names), varying=set(self.varying))

    def _twin(self, name: str, end: int) -> str:
        return f"{self.prefix}{name}_at{end}"

    def _varies(self, node: ast.AST) -> bool:
        read = isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Store) and node.id in self.varying
        return read or node is self.draw

    def _is_fixed(self, node: ast.AST) -> bool:
        return not any(map(self._varies, ast.walk(node)))

    def _fixed(self, node: ast.expr) -> ast.expr:
        if not self._is_fixed(node):
            raise UnknowableError
        return node

    def _is_line(self, node: ast.AST) -> bool:
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div() as change, right):
                if self._is_line(left) and self._is_fixed(right):
                    return True
                return self._is_fixed(left) and self._is_line(right) and not isinstance(change, ast.Div)
            case ast.UnaryOp(ast.USub(), inner):
                return self._is_line(inner)
        return self._varies(node)

    def _at(self, node: ast.expr, end: int) -> ast.expr:
        """The expression as the copy has it, for a draw of 0 or at the top."""
        node = copy.deepcopy(node, {id(self.draw): ast.Constant(end * self.top)})
        return copied(node, self.names | {name: self._twin(name, end) for name in self.varying})

    def _thresholds(self, node: ast.expr) -> list[ast.stmt]:
        match node:
            case _ if self._is_fixed(node):
                return []
            case ast.Compare(first, orders, others) if all(isinstance(each, _ORDERS) for each in orders):
                pairs = zip([first, *others], others, strict=False)
                return [each for left, right in pairs for each in self._meeting(left, right)]
            case ast.Call(ast.Name(name) | ast.Attribute(_, name), [bounds, line, *_]) if name in _SEARCHES:
                return self._meeting(bounds, line)
            case ast.Call(ast.Attribute(bounds, "searchsorted"), [line]):
                return self._meeting(bounds, line)
            case ast.Call(ast.Name(name), values, []) if any(map(self._is_line, values)):
                return self._inlined(name, values)
            case _ if self._is_line(node) or isinstance(node, ast.Lambda) or hasattr(node, "generators"):
                raise _OtherUseError
        parts = [*_expressions(node), *(each.value for each in getattr(node, "keywords", ()))]
        return [each for part in parts for each in self._thresholds(part)]

    def _meeting(self, left: ast.expr, right: ast.expr) -> list[ast.stmt]:
        for bounds, line in (left, right), (right, left):
            if self._is_line(line) and self._is_fixed(bounds):
                report = ast.Attribute(_get(self.path), "_add_thresholds")
                values = [self._at(bounds, 0), self._at(line, 0), self._at(line, 1), ast.Constant(self.top)]
                return [ast.Expr(ast.Call(report, values, []))]
        return self._thresholds(left) + self._thresholds(right)

    def _inlined(self, name: str, values: list[ast.expr]) -> list[ast.stmt]:
        """A helper's listing. It runs among the simulation's statements, so it must see the same globals."""
        helper = name not in self.taken and users_function(named(self.function, name))
        if not helper or helper.__globals__ is not self.function.__globals__ or helper.__closure__:
            raise _OtherUseError
        try:
            node = definition_of(helper)
        except NotWatchedError:
            raise _OtherUseError from None
        parameters, own = [each.arg for each in node.args.args], set(helper.__code__.co_varnames)
        outside = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)} - own
        if len(parameters) != len(values) or outside & self.taken or self.depth >= _MOST_DEPTH:
            raise _OtherUseError
        caller = replace(self._forked(), prefix=f"{self.prefix}{name}_")
        twins = [_set(caller._twin(n, end), _get(self._twin(n, end))) for n in self.varying for end in (0, 1)]
        listing = caller._assigning([(ast.Name(p, ast.Store()), v) for p, v in zip(parameters, values, strict=True)])
        names = dict.fromkeys(own) | {each: caller.names[each] for each in parameters}
        inner = replace(caller, depth=self.depth + 1, names=names, varying=caller.varying.intersection(parameters))
        return twins + listing + inner._block(node.body, looping=False)


def _set(name: str, value: ast.expr) -> ast.stmt:
    return ast.Assign([ast.Name(name, ast.Store())], value, lineno=0)


def _get(name: str) -> ast.expr:
    return ast.Name(name, ast.Load())
