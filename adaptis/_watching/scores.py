"""The score of a simulation that reports none: the variable that it returns, if that only ever moves one way.

It may be a running maximum or minimum, or a count. Once it is past the level the event is certain, so the tilt can end
there; and splitting can copy a path from where it got furthest.
"""

from __future__ import annotations

import ast
from typing import NamedTuple

from .statements import assigned, blocks_of, drawing_loops, inside, is_name, pairs_in, placed

_EXTREMES = {"max": 1, "min": -1, "np.maximum": 1, "np.minimum": -1}
_COMPARISONS: dict[type, int] = {ast.Gt: 1, ast.GtE: 1, ast.Lt: -1, ast.LtE: -1}


class Score(NamedTuple):
    name: str
    sign: int  # of its moves
    updates: list[ast.stmt]


def score_of(function: ast.FunctionDef, path: str) -> Score | None:
    name, *others = _returned(function) or [""]
    return None if _reports(function) or others else _one_way(function, path, name)


def hands_on(function: ast.FunctionDef) -> ast.expr | None:
    """The one expression that it returns, if it reports no score of its own."""
    returns = [each.value for each in inside(function) if isinstance(each, ast.Return)]
    plain = len(returns) == 1 and isinstance(function.body[-1], ast.Return)
    return returns[0] if plain and not _reports(function) else None


def _reports(function: ast.FunctionDef) -> bool:
    return any(isinstance(each, ast.Attribute) and each.attr == "reached" for each in ast.walk(function))


def records_of(function: ast.FunctionDef, path: str) -> set[str]:
    """The outputs that are the highest or lowest of something so far, which says nothing of what is still needed."""
    scores = filter(None, (_one_way(function, path, name) for name in _returned(function)))
    return {score.name for score in scores if all(isinstance(each, ast.Assign) for each in score.updates)}


def _returned(function: ast.FunctionDef) -> set[str]:
    """The variables; and "" for anything else."""
    return {getattr(each.value, "id", "") for each in inside(function) if isinstance(each, ast.Return)}


def _one_way(function: ast.FunctionDef, path: str, name: str) -> Score | None:
    if not (loops := drawing_loops(function, path)):
        return None
    later = [each for each in function.body if (each.end_lineno or 0) >= loops[0].lineno]
    moves = [move for statement in later for move in _moves(statement, name, None)]
    signs, updates = {sign for _, sign in moves}, [statement for statement, _ in moves]
    on_the_way = any(each in updates for loop in loops for each in inside(loop))
    nothing_else = len(moves) == sum(assigned(each).count(name) for each in later)
    return Score(name, signs.pop(), updates) if len(signs) == 1 and on_the_way and nothing_else else None


def _moves(statement: ast.stmt, name: str, test: ast.expr | None) -> list[tuple[ast.stmt, int]]:
    """The statements there that can move the variable only one way, each with which. `test` is known to hold."""
    own = [(statement, sign)] if (sign := _direction(statement, name, test)) else []
    for block in blocks_of(statement):
        holds = statement.test if isinstance(statement, ast.If) and block is statement.body else None
        own += [move for each in block for move in _moves(each, name, holds)]
    return own


def _direction(statement: ast.stmt, name: str, test: ast.expr | None) -> int:
    match statement:
        case ast.AugAssign(ast.Name(target), ast.Add() | ast.Sub() as change, step) if target == name:
            counts = isinstance(step, ast.Constant | ast.Compare)  # a constant has no sign of its own
            return counts * (1 if isinstance(change, ast.Add) else -1)
    match dict(pairs_in(statement)).get(name), test:
        case ast.Call(function, [_, _, *_] as values, []), _ if any(is_name(each, name) for each in values):
            return _EXTREMES.get(ast.unparse(function), 0)
        case ast.expr() as value, ast.Compare(left, [comparison], [right]):
            sides, sign = (ast.unparse(left), ast.unparse(right)), _COMPARISONS.get(type(comparison), 0)
            return {(ast.unparse(value), name): sign, (name, ast.unparse(value)): -sign}.get(sides, 0)
    return 0


def report_score(block: list[ast.stmt], score: Score, path: str) -> None:
    """Add a report after each update."""
    for statement in list(block):
        for inner in blocks_of(statement):
            report_score(inner, score, path)
        if statement in score.updates:
            report = placed(f"{path}._moved({score.name}, {score.sign}.0)", statement)
            block.insert(block.index(statement) + 1, report)
