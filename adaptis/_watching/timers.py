"""Draws that a simulation adds to a time, as in `due[part] = now + path.draw("life")`.

The copy says what each is about to be added to, and multiplied by. All that is known before the draw, so a sum that is
no time at all makes a poor surge, but no bias. The copy does none of the arithmetic, which might fail on other types.
"""

from __future__ import annotations

import ast
import contextlib
import copy
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

from .._kernel.fingerprint import users_function
from .._kernel.timers import FROM, OVER, PLUS, TIMES
from .listing import UnknowableError, copied
from .source import NotWatchedError, definition_of, named
from .statements import LOOPS, assigned, blocks_of, changed, inside, is_name, may_draw, pairs_in, parameters_of, placed

_REPORT = "_timer"
_DELAYING = "timeout", "schedule"  # methods of an object that keeps the time as its `now`, as SimPy's environment does
_Callee = Callable[[str], ast.FunctionDef | None]


class Timer(NamedTuple):
    term: Any  # the call that draws, or a variable that holds a draw
    steps: tuple[tuple[int, str], ...] = ()  # what is done to it, with what; the outermost first

    @property
    def starts(self) -> list[str]:
        return [text for step, text in self.steps if step == PLUS]

    def then(self, step: int, node: ast.expr) -> Timer:
        """A sum may lack a term that cannot be worked out twice, but a product is then unknown."""
        with contextlib.suppress(UnknowableError):
            waits = any(isinstance(each, ast.Yield | ast.YieldFrom | ast.Await) for each in ast.walk(node))
            if not (waits or isinstance(node, ast.Starred)) and ast.unparse(copied(node, {})) == ast.unparse(node):
                return Timer(self.term, (*self.steps, (step, ast.unparse(node))))
        return self if step == PLUS else Timer(self.term)


def timers_of(node: ast.FunctionDef, function: Any, path: str, inputs: Collection[str], *, called: bool) -> list[Timer]:
    """The draws of those inputs that are added to something; and from time 0, those that are like them or come apart.

    If the function is `called` by the simulation, those that it returns go on from what the caller has said. So do an
    inner function's.
    """
    scopes = [each for each in ast.walk(node) if isinstance(each, ast.FunctionDef)]
    if any(path in (*parameters_of(each), *assigned(each)) for each in scopes[1:]):
        scopes = [node]
    inner = {each.name: each for each in scopes[1:]}

    def draws(part: ast.AST) -> bool:
        """A helper is taken to return its first draw."""
        match part:
            case ast.Call(ast.Attribute(ast.Name(owner), "draw"), [name, *_]) if owner == path:
                return not isinstance(name, ast.Constant) or name.value in inputs
            case ast.Call(ast.Name(name)) if name in inner and any(
                isinstance(e, ast.Return) for e in inside(inner[name])
            ):
                return may_draw(inner[name], path)
        return isinstance(part, ast.Call) and any(is_name(each, path) for each in part.args)

    def callee(name: str) -> ast.FunctionDef | None:
        with contextlib.suppress(NotWatchedError):
            own = name not in inner and users_function(named(function, name))
            return definition_of(own) if own else inner.get(name)
        return None

    found = [
        (_with_a_start(timer, scope, block, place), statement, called or scope is not node)
        for scope in scopes
        for block in _blocks_in(scope)
        for place, statement in enumerate(block)
        for timer in _terms_in(statement, draws, callee)
    ]
    sources = {_source(timer.term) for timer, _, _ in found if timer.starts}
    starts = [ast.parse(text) for timer, _, _ in found for text in timer.starts]
    names = {each.id for start in starts for each in ast.walk(start) if isinstance(each, ast.Name)}
    turning = _loops_around([statement for timer, statement, _ in found if timer.starts], node)
    timers = []
    for timer, statement, helps in found:
        at_first = sources and not turning & _loops_around([statement], node)
        if helps and isinstance(statement, ast.Return) and not timer.starts:
            timers += [timer] * bool(timer.steps)
        elif timer.starts or at_first or _source(timer.term) in sources or names & changed(statement):
            (first, start), *rest = timer.steps or [(TIMES, "")]
            timers.append(Timer(timer.term, ((FROM, start), *rest) if first == PLUS else ((FROM, "0"), *timer.steps)))
    return timers


def report_timers(timers: list[Timer], path: str) -> None:
    """Each call becomes the argument of one that gives it back, and whose owner has made the reports by then."""
    for call, steps in timers:
        reports: Any = placed(path + "".join(f".{_REPORT}({step}, {text})" for step, text in steps) + "._then", call)
        call.func, call.args, call.keywords = reports.value, [copy.copy(call)], []


def has_timers(function: ast.FunctionDef) -> bool:
    return any(getattr(each, "attr", None) == _REPORT for each in ast.walk(function))


def _blocks_in(function: ast.FunctionDef) -> list[list[ast.stmt]]:
    return [function.body, *(block for each in inside(function) for block in blocks_of(each))]


def _loops_around(statements: list[ast.stmt], function: ast.FunctionDef) -> set[ast.AST]:
    return {
        loop for loop in inside(function) if isinstance(loop, LOOPS) and not set(statements).isdisjoint(inside(loop))
    }


def _source(call: ast.Call) -> str:
    """The input, or the helper."""
    return ast.unparse(call.args[0] if getattr(call.func, "attr", None) == "draw" else call.func)


def _terms_in(
    statement: ast.stmt, is_term: Callable[[ast.AST], bool], callee: _Callee = lambda _: None
) -> Iterator[Timer]:
    """In its own expressions, and not in the statements within it."""
    match statement:
        case ast.AugAssign(target, ast.Add(), value):
            parts = [Timer(value).then(PLUS, target)]
        case _:
            parts = [Timer(each) for each in ast.iter_child_nodes(statement) if isinstance(each, ast.expr)]
    while parts:
        if is_term((whole := parts.pop()).term):
            yield whole
        elif any(map(is_term, inside(whole.term))):
            parts += _parts_of(whole, callee)


def _parts_of(whole: Timer, callee: _Callee) -> list[Timer]:
    def part(node: ast.expr) -> Timer:
        return whole._replace(term=node)

    match whole.term:
        case ast.BinOp(left, ast.Add() | ast.Mult() as change, right):
            step = PLUS if isinstance(change, ast.Add) else TIMES
            return [part(left).then(step, right), part(right).then(step, left)]
        case ast.BinOp(left, ast.Div(), right):
            return [part(left).then(OVER, right), Timer(right)]
        case ast.IfExp(test, then, otherwise):
            return [Timer(test), part(then), part(otherwise)]
        case ast.Call(ast.Attribute(owner, method), [_, *_] as values) if method in _DELAYING:
            return [Timer(each).then(PLUS, owner) for each in values]
        case ast.Call(ast.Name(name), values, []) if helper := callee(name):
            given = dict(zip(parameters_of(helper), values, strict=False))
            return [_as_a_delay(value, parameter, helper, given) for parameter, value in given.items()]
        case ast.Lambda():
            return []
    return [Timer(each) for each in ast.iter_child_nodes(whole.term)]


def _as_a_delay(value: ast.expr, parameter: str, helper: ast.FunctionDef, given: Mapping[str, ast.expr]) -> Timer:
    """With another of the arguments, if the helper adds those two."""
    for statement in (each for each in inside(helper) if isinstance(each, ast.stmt) and each is not helper):
        for use in _terms_in(statement, lambda node: is_name(node, parameter)):
            if len(use.steps) == 1 and use.starts and use.starts[0] in given:
                return Timer(value).then(PLUS, given[use.starts[0]])
    return Timer(value)


def _with_a_start(timer: Timer, function: ast.FunctionDef, block: list[ast.stmt], place: int) -> Timer:
    """If its own statement gives it none: with the first of those that others do, which has its value by then."""
    if timer.starts:
        return timer
    statement = block[place]
    around = [own for own in _blocks_in(function) if any(statement in inside(each) for each in own)]
    earlier = [each for own in around for each in own if each.lineno < statement.lineno]
    known = {name for each in earlier if isinstance(each, ast.Assign) for name in assigned(each)}
    known.update(parameters_of(function))
    known.difference_update(assigned(statement))
    starts = *_added_to_later(timer, statement, block[place + 1 :]), *_counted_down_beside(statement, function)
    return next((Timer(timer.term, ((PLUS, each), *timer.steps)) for each in starts if each in known), timer)


def _added_to_later(timer: Timer, statement: ast.stmt, later: list[ast.stmt]) -> Iterator[str]:
    """Where the draw is only given a name."""
    names, moved = [name for name, value in pairs_in(statement) if timer.term in inside(value)], set[str]()
    for each in (node for whole in later for node in inside(whole) if isinstance(node, ast.stmt)):
        for use in _terms_in(each, lambda node: any(is_name(node, name) for name in names)):
            yield from (start for start in use.starts if len(use.steps) == 1 and start not in moved)
        moved |= set() if blocks_of(each) else changed(each)


def _counted_down_beside(statement: ast.stmt, function: ast.FunctionDef) -> Iterator[str]:
    """Where the draw is kept as a time left, from which a loop takes each step: the variables that add those up."""
    for loop in (each for each in inside(function) if isinstance(each, LOOPS) and statement in inside(each)):
        steps = [each for each in inside(loop) if isinstance(each, ast.AugAssign)]
        taken = {ast.unparse(e.value) for e in steps if isinstance(e.op, ast.Sub) and changed(e) & changed(statement)}
        yield from (ast.unparse(e.target) for e in steps if isinstance(e.op, ast.Add) and ast.unparse(e.value) in taken)
