"""The state of a simulation that passes none: the variables that its loops carry from one turn to the next.

Any values that are known before a draw may decide its tilt without bias. So a poor guess here costs only time.
"""

from __future__ import annotations

import ast

from .readings import kept_reading
from .scores import records_of
from .statements import (
    assigned,
    blocks_of,
    changed,
    drawing_loops,
    inside,
    is_name,
    may_draw,
    pairs_in,
    parameters_of,
    placed,
    resized,
)

_DRAWING = "draw", "choose", "race"


def variables_of(function: ast.FunctionDef, path: str) -> dict[str, bool]:
    """Each with whether it is its length that counts, in the order in which the source first sets them."""
    nodes = list(inside(function))
    parameters, carried = parameters_of(function), set[str]()
    growing = {name for each in nodes for name in resized(each)}
    for loop in drawing_loops(function, path):
        earlier = [each for each in nodes if isinstance(each, ast.stmt) and (each.end_lineno or 0) < loop.lineno]
        before = {name for each in earlier for name in assigned(each)}
        drawn = {name for each in earlier for name, value in pairs_in(each) if may_draw(value, path)}
        read = {each.id for each in inside(loop) if isinstance(each, ast.Name)}
        carried |= (before.union(parameters) & changed(loop)) | (before & _handed_on(loop, path)) | (drawn & read)
        carried.update(assigned(loop.target) if isinstance(loop, ast.For) else ())
    carried -= _apt_to_vanish(nodes) | records_of(function, path)
    names = dict.fromkeys(name for name in (*parameters, *assigned(function)) if name in carried)
    return {name: name in growing for name in names}


def passes_a_state(function: ast.FunctionDef) -> bool:
    calls = [each for each in ast.walk(function) if isinstance(each, ast.Call)]
    return any(
        len(call.args) > 2 or any(each.arg == "state" for each in call.keywords)
        for call in calls
        if getattr(call.func, "attr", None) in _DRAWING
    )


def _handed_on(loop: ast.AST, path: str) -> set[str]:
    """To a function or a method that is given the path, and may change them."""
    calls = [each for each in inside(loop) if isinstance(each, ast.Call) and any(is_name(a, path) for a in each.args)]
    given = [each for call in calls for each in (*call.args, getattr(call.func, "value", None))]
    return {each.id for each in given if isinstance(each, ast.Name)}


def _apt_to_vanish(nodes: list[ast.AST]) -> set[str]:
    deleted = {each.id for each in nodes if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Del)}
    return deleted | {each.name for each in nodes if isinstance(each, ast.ExceptHandler) and each.name}


def report_turns(node: ast.FunctionDef, path: str) -> bool:
    """Add a report of each turn of a loop that draws, and say if there is one."""
    loops = drawing_loops(node, path)
    for block in [each for part in inside(node) for each in blocks_of(part)] + [node.body]:
        for loop in [each for each in loops if each in block]:
            name = f"_history{loops.index(loop)}"
            block.insert(block.index(loop), placed(f"{name} = -1.0", loop))
            loop.body.insert(0, placed(f"{name} = {path}._begin_turn({name})", loop))
    return bool(loops)


def _inner_counters(function: ast.FunctionDef, path: str) -> list[str]:
    """Add a variable for the counter of each loop that has the same name for it as one around it, mostly `_`."""
    loops, names = [each for each in drawing_loops(function, path) if isinstance(each, ast.For)], list[str]()
    for loop in loops:
        around = [each.target for each in loops if each is not loop and loop in inside(each)]
        if isinstance(loop.target, ast.Name) and any(is_name(each, loop.target.id) for each in around):
            names.append(f"_counter{len(names)}")
            loop.body.insert(0, placed(f"{names[-1]} = {loop.target.id}", loop))
    return names


def report_variables(function: ast.FunctionDef, variables: dict[str, bool], path: str, race: list[ast.stmt]) -> None:
    """Add a report before each statement that may draw. A variable that may have no value yet is given as 0.

    The statements of a `race` draw as one, so they share a report.
    """
    added = *_inner_counters(function, path), *kept_reading(function, path, variables)
    variables = variables | dict.fromkeys(added, False)
    racing = {node for statement in race for node in inside(statement)}

    def report(bound: set[str], beside: ast.stmt) -> ast.stmt:
        calls = (
            f"{path}._add_{'length' if grows and name in bound else 'variable'}({name if name in bound else 0})"
            for name, grows in variables.items()
        )
        return placed(f"if {path}._wants_variables(): {'; '.join(calls)}", beside)

    def visit(block: list[ast.stmt], bound: set[str]) -> set[str]:
        """Gives the variables that are sure to have a value after the block."""
        for statement in list(block):
            own = [each for each in ast.iter_child_nodes(statement) if isinstance(each, ast.expr)]
            draws = any(may_draw(each, path) for each in own)
            if statement in race[:1] or (draws and statement not in racing):
                block.insert(block.index(statement), report(bound, statement))
            match statement:
                case ast.Assign() | ast.AnnAssign(value=ast.expr()):
                    bound = bound.union(*(assigned(each) for each in own if each is not statement.value))
                case ast.If(_, body, otherwise):
                    bound = visit(body, bound) & visit(otherwise, bound)
                case ast.For(target, _, body):
                    visit(body, bound.union(assigned(target)))
                case ast.While(_, body) if draws:
                    body.append(report(visit(body, bound), statement))
                case _:
                    for inner in blocks_of(statement):
                        visit(inner, bound)
        return bound

    visit(function.body, set(parameters_of(function)))
