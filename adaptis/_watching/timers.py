"""Draws that a simulation adds to a time, as in `due[part] = now + path.draw("life")`.

The copy says what each is about to be added to, and multiplied by. All that is known before the draw, so a sum that is
no time at all makes a poor surge, but no bias. The copy does none of the arithmetic, which might fail on other types.
"""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from .._kernel.timers import FROM, OVER, PLUS, TIMES
from .listing import UnknowableError, copied
from .statements import LOOPS, assigned, blocks_of, changed, inside, is_name, pairs_in, parameters_of, placed

_REPORT = "_timer"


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
            if not waits and ast.unparse(copied(node, {})) == ast.unparse(node):
                return Timer(self.term, (*self.steps, (step, ast.unparse(node))))
        return self if step == PLUS else Timer(self.term)


def timers_of(function: ast.FunctionDef, path: str, inputs: Collection[str], *, called: bool) -> list[Timer]:
    """The draws of those inputs that are added to something; and from time 0, the others that are like them.

    If the function is `called` by the simulation, those that it returns go on from what the caller has said.
    """

    def draws(node: ast.AST) -> bool:
        match node:
            case ast.Call(ast.Attribute(ast.Name(owner), "draw"), [ast.Constant(name), *_]) if owner == path:
                return name in inputs
            case ast.Call(_, values):  # of a helper, which is taken to return its first draw
                return any(is_name(each, path) for each in values)
        return False

    found = [
        (_with_a_start(timer, function, block, place), statement)
        for block in _blocks_in(function)
        for place, statement in enumerate(block)
        for timer in _terms_in(statement, draws)
    ]
    sources = {_source(timer.term) for timer, _ in found if timer.starts}
    starts = [ast.parse(text) for timer, _ in found for text in timer.starts]
    names = {each.id for start in starts for each in ast.walk(start) if isinstance(each, ast.Name)}
    timers = []
    for timer, statement in found:
        if timer.starts or _source(timer.term) in sources or names & changed(statement):
            (first, start), *rest = timer.steps or [(TIMES, "")]
            timers.append(Timer(timer.term, ((FROM, start), *rest) if first == PLUS else ((FROM, "0"), *timer.steps)))
        elif called and timer.steps and isinstance(statement, ast.Return):
            timers.append(timer)
    return timers


def report_timers(timers: list[Timer], path: str) -> None:
    for call, steps in timers:
        reports = "".join(f".{_REPORT}({step}, {text})" for step, text in steps)
        if getattr(call.func, "attr", None) == "draw" and not any(is_name(each, path) for each in call.args):
            call.func.value = _expression(ast.unparse(call.func.value) + reports, call)
        else:
            call.args = [_expression(path + reports, call) if is_name(each, path) else each for each in call.args]


def has_timers(copy: ast.FunctionDef) -> bool:
    return any(getattr(each, "attr", None) == _REPORT for each in ast.walk(copy))


def _expression(text: str, beside: ast.AST) -> ast.expr:
    statement: Any = placed(text, beside)
    return statement.value


def _blocks_in(function: ast.FunctionDef) -> list[list[ast.stmt]]:
    return [function.body, *(block for each in inside(function) for block in blocks_of(each))]


def _source(call: ast.Call) -> str:
    """The input, or the helper."""
    return ast.unparse(call.args[0] if getattr(call.func, "attr", None) == "draw" else call.func)


def _terms_in(statement: ast.stmt, is_term: Callable[[ast.AST], bool]) -> Iterator[Timer]:
    """In its own expressions, and not in the statements within it."""
    match statement:
        case ast.AugAssign(target, ast.Add(), value):
            parts = [Timer(value).then(PLUS, target)]
        case _:
            parts = [Timer(each) for each in ast.iter_child_nodes(statement) if isinstance(each, ast.expr)]
    while parts:
        if is_term((whole := parts.pop()).term):
            yield whole
        else:
            parts += _parts_of(whole)


def _parts_of(whole: Timer) -> list[Timer]:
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
        case ast.Lambda():
            return []
    return [Timer(each) for each in ast.iter_child_nodes(whole.term)]


def _with_a_start(timer: Timer, function: ast.FunctionDef, block: list[ast.stmt], place: int) -> Timer:
    """If its own statement gives it none: with the first of those that others do, which has its value by then."""
    if timer.starts:
        return timer
    statement = block[place]
    around = [own for own in _blocks_in(function) if any(statement in inside(each) for each in own)]
    earlier = [each for own in around for each in own if each.lineno < statement.lineno]
    known = {name for each in earlier for name, _ in pairs_in(each)}.union(parameters_of(function))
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
