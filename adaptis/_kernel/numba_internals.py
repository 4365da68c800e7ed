"""Everything that rests on numba's private interfaces. If any of it breaks, simulations run as Python.

It gives compiled meanings to a few plain functions, and a compiler pipeline that stops where numba's arithmetic would
silently part from Python's.
"""

from __future__ import annotations

import contextlib
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding
from llvmlite import ir as llvm
from numba import from_dtype, types
from numba.core import analysis, caching, cgutils, compiler, ir, ir_utils, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import TypingError
from numba.extending import NativeValue, lower_builtin, models, overload, register_model, type_callable, unbox

from .._errors import CompiledCheckError

NARROWS = "a float is stored among integers, which numba would cut short (write 0.0 for 0 where they are made)"
_WORD, _REAL = llvm.IntType(64), llvm.DoubleType()
_MOST_WHOLE = 2.0**63
_MOST_EXACT = 2.0**53


# Compiled meanings of plain functions.


def _define(function: Any, count: int, typer: Callable[..., Any], generate: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[types.Any] * count)(generate)


def define_accessor(function: Any, layout: np.dtype) -> None:
    record = from_dtype(layout)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offset = builder.mul(values[1], _WORD(layout.itemsize))
        return builder.inttoptr(builder.add(values[0], offset), context.get_value_type(record))

    _define(function, 2, lambda address, index: record(types.int64, types.int64), generate)


def define_pointer(function: Any, item: np.dtype) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    _define(function, 1, lambda address: types.CPointer(from_dtype(item))(types.int64), generate)


def _calling_back(context: Any, module: Any) -> Any:
    """One function for the module, which says whether Python raised. Inlined, it would crowd every hot loop."""
    made = cgutils.get_or_insert_function(module, llvm.FunctionType(llvm.IntType(1), [_WORD] * 3), "adaptis_call_back")
    if made.is_declaration:
        made.linkage, builder = "internal", llvm.IRBuilder(made.append_basic_block())
        made.attributes.update(("noinline", "cold"))
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        arguments = [python.long_from_longlong(value) for value in made.args[1:]]
        result = python.call_function_objargs(builder.inttoptr(made.args[0], python.pyobj), arguments)
        for each in (*arguments, result):
            python.decref(each)
        python.gil_release(lock)
        builder.ret(cgutils.is_null(builder, result))
    return made


def define_callback(function: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with cgutils.if_unlikely(builder, builder.call(_calling_back(context, builder.module), values)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    _define(function, 3, lambda callback, request, argument: types.none(*[types.int64] * 3), generate)


def define_call_by_address(function: Any, callee: Any) -> None:
    result, parameters = callee.return_type, callee.args

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], context.call_conv.get_function_type(result, parameters).as_pointer())
        given = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], parameters, strict=True)
        cast = [context.cast(builder, *each) for each in given]
        status, value = context.call_conv.call_function(builder, pointer, result, parameters, cast)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    _define(function, 2, lambda address, arguments: result(types.int64, arguments), generate)


def define_borrowing(function: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = values[0]
        for place, kind in enumerate(signature.args[0]):
            item = builder.extract_value(result, place)
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, item)
                array.meminfo = array.meminfo.type(None)
                result = builder.insert_value(result, array._getvalue(), place)
            else:
                context.nrt.incref(builder, kind, item)
        return result

    _define(function, 1, lambda args: args(args), generate)


def define_handle(kind: type, address_of: Any) -> None:
    """In compiled code, an object of that numba type is only its `_address`."""

    @register_model(kind)
    class Model(models.PrimitiveModel):
        def __init__(self, manager: Any, own: Any) -> None:
            super().__init__(manager, own, _WORD)

    @unbox(kind)
    def unboxed(own: Any, value: Any, context: Any) -> Any:
        address = context.pyapi.object_getattr_string(value, "_address")
        number = context.pyapi.long_as_longlong(address)
        context.pyapi.decref(address)
        return NativeValue(number)

    _define(address_of, 1, lambda handle: types.int64(handle), lambda context, builder, signature, values: values[0])


# Dispatchers.


def compiled_address(dispatcher: Any, signature: Any) -> int:
    dispatcher.compile(signature.args)
    result = dispatcher.overloads[signature.args]
    assert result.signature == signature
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def declared(dispatcher: Any) -> tuple[list[Any], dict[str, Any]]:
    """The signatures and options that its author gave."""
    options = {name: value for name, value in dispatcher.targetoptions.items() if name in ("error_model", "fastmath")}
    return [] if dispatcher._can_compile else dispatcher.nopython_signatures, options | {"locals": dispatcher.locals}


class _ForgivingCache(caching.FunctionCache):
    """A damaged file is as good as none."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def keep_on_disk(dispatcher: Any) -> None:
    with contextlib.suppress(RuntimeError):  # there is nowhere to keep it
        dispatcher._cache = _ForgivingCache(dispatcher.py_func)


# The pipeline. A failed check says only that Python must run that path, and decide.


def _require_assigned(assigned: bool, place: str) -> None: ...


def _power(base: Any, exponent: Any) -> Any: ...


_PLAIN: dict[str, Any] = {"jit_options": {"forceinline": True}, "strict": False}


@overload(_require_assigned, prefer_literal=True, **_PLAIN)
def _require_assigned_compiled(assigned: Any, place: Any) -> Any:
    message = f"{place.literal_value}: a variable is used before it is assigned"

    def require(assigned: Any, place: Any) -> None:
        if not assigned:
            raise CompiledCheckError(message)

    return require


class _Rewriting(FunctionPass):
    """Before types are known: track unassigned variables, and widen what `Pipeline` asks to be floats."""

    _name = "adaptis_rewriting"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        doubtful = _maybe_unassigned(blocks)
        for label, block in blocks.items():
            old, block.body = block.body, []
            flags = {name: ir.Var(block.scope, f"${name}_assigned", block.loc) for name in doubtful}
            for flag in flags.values() if label == min(blocks) else ():
                block.append(ir.Assign(ir.Const(False, block.loc), flag, block.loc))
            constants = {each.target.name: each.value.value for each in old if _assigns(each, ir.Const)}
            for statement in old:
                for name in _read(statement) & doubtful:
                    place = _new(block, ir.Const(_place(statement.loc), statement.loc))
                    _new(block, _call(block, _require_assigned, [flags[name], place], statement.loc))
                if _assigns(statement, ir.Expr):
                    _widen(block, statement, constants, state.pipeline.widened)
                block.append(statement)
                if isinstance(statement, ir.Assign) and statement.target.name in doubtful:
                    block.append(ir.Assign(ir.Const(True, statement.loc), flags[statement.target.name], statement.loc))
        state.func_ir._definitions = ir_utils.build_definitions(blocks)
        return True


register_pass(mutates_CFG=False, analysis_only=False)(_Rewriting)


def _assigns(statement: Any, kind: type) -> bool:
    return isinstance(statement, ir.Assign) and isinstance(statement.value, kind)


def _place(loc: Any) -> str:
    return f"{loc.filename}, line {loc.line}"


def _new(block: Any, value: Any) -> Any:
    variable = block.scope.redefine("$adaptis", value.loc)
    block.append(ir.Assign(value, variable, value.loc))
    return variable


def _call(block: Any, function: Any, arguments: list[Any], loc: Any) -> Any:
    return ir.Expr.call(_new(block, ir.Global(function.__name__, function, loc)), arguments, (), loc)


def _read(statement: Any) -> set[str]:
    value = statement.value if isinstance(statement, ir.Assign) else statement
    if isinstance(value, ir.Var):
        return {value.name}
    return {variable.name for variable in value.list_vars()} if isinstance(value, ir.Inst) else set()


def _maybe_unassigned(blocks: dict[int, Any]) -> set[str]:
    """The user's variables that some way through the function reads before it assigns them."""
    graph, uses = analysis.compute_cfg_from_blocks(blocks), analysis.compute_use_defs(blocks)
    live = analysis.compute_live_map(graph, blocks, uses.usemap, uses.defmap)[min(blocks)]
    return {name for name in live if not name.startswith("$")}


def _widen(block: Any, statement: Any, constants: dict[str, Any], widened: frozenset[str]) -> None:
    expression, loc = statement.value, statement.loc
    if "lists" in widened and expression.op == "build_list":
        whole = [type(constants.get(item.name)) is int for item in expression.items]
        if all(whole):
            expression.items[:] = [_new(block, ir.Const(float(constants[each.name]), loc)) for each in expression.items]
    elif "powers" in widened and expression.op == "binop" and expression.fn is operator.pow:
        exponent = constants.get(expression.rhs.name)
        if not isinstance(exponent, int | float) or exponent < 0:
            statement.value = _call(block, _power, [expression.lhs, expression.rhs], loc)


@overload(_power, **_PLAIN)
def _power_compiled(base: Any, exponent: Any) -> Any:
    """A power that may be negative is a float, even of integers."""
    if _are_whole([base, exponent]):
        return lambda base, exponent: float(base) ** float(exponent)
    return lambda base, exponent: base**exponent


class _CheckedLower(lowering.Lower):
    def _stop_if(self, failed: Any, what: str) -> None:
        with cgutils.if_unlikely(self.builder, failed):
            self.return_exception(CompiledCheckError, (f"{_place(self.loc)}: {what}",), loc=self.loc)

    def _as(self, variable: Any, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _intrinsic(self, name: str, *values: Any) -> Any:
        return self.builder.call(self.module.declare_intrinsic(f"llvm.{name}", [_REAL]), values)

    def _reaches(self, value: Any, limit: float) -> Any:
        return self.builder.fcmp_unordered(">=", self._intrinsic("fabs", value), _REAL(limit))

    def _stop_if_not_finite(self, result: Any, arguments: list[Any], what: str) -> None:
        """Unless an argument was not finite either, and the result is a number."""
        builder = self.builder
        with cgutils.if_unlikely(builder, self._reaches(result, math.inf)):
            failed, nan = cgutils.true_bit, builder.fcmp_unordered("uno", result, result)
            for value in (self._as(each, types.float64) for each in arguments):
                odd = builder.select(nan, builder.fcmp_unordered("uno", value, value), self._reaches(value, math.inf))
                failed = builder.and_(failed, builder.not_(odd))
            self._stop_if(failed, what)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature, builder = self.fndesc.calltypes[expr], self.builder
        name = op.__name__.removeprefix("i")
        if _are_whole(signature.args) and signature.return_type == types.int64:
            left, right = self._as(expr.lhs, types.int64), self._as(expr.rhs, types.int64)
            if name in ("add", "sub", "mul"):
                self._stop_if(builder.extract_value(getattr(builder, f"s{name}_with_overflow")(left, right), 1), _WRAPS)
            elif name in ("lshift", "rshift"):
                self._stop_if(builder.icmp_unsigned(">", right, _WORD(63)), _WRAPS)
                if name == "lshift":
                    self._stop_if(
                        builder.icmp_signed("!=", builder.ashr(builder.shl(left, right), right), left), _WRAPS
                    )
            elif name == "pow":
                self._stop_if(builder.icmp_signed("<", right, _WORD(0)), _NEGATIVE)
                power = self._intrinsic("pow", builder.sitofp(left, _REAL), builder.sitofp(right, _REAL))
                self._stop_if(self._reaches(power, _MOST_WHOLE), _WRAPS)
        result = super().lower_binop(resty, expr, op)
        if name == "pow" and resty == types.float64 and _are_real(signature.args):
            self._stop_if_not_finite(result, [expr.lhs, expr.rhs], _UNREAL)
        return result

    def lower_call(self, resty: Any, expr: Any) -> Any:
        key, signature = getattr(self.typeof(expr.func.name), "typing_key", None), self.fndesc.calltypes[expr]
        real = not (expr.kws or expr.vararg) and _are_real(signature.args)
        rounds = any(key is each for each in (int, round, math.floor, math.ceil, math.trunc))
        if real and rounds and len(expr.args) == 1 and isinstance(signature.args[0], types.Float):
            self._stop_if(self._reaches(self._as(expr.args[0], types.float64), _MOST_WHOLE), _WRAPS)
        result = super().lower_call(resty, expr)
        if real and resty == types.float64 and key is _power:
            self._stop_if_not_finite(result, expr.args, _UNREAL)
            if _are_whole(signature.args):
                self._stop_if(self._reaches(result, _MOST_EXACT), _WRAPS)
        if real and resty == types.float64 and getattr(key, "__module__", None) == "math":
            self._stop_if_not_finite(result, expr.args, f"math.{key.__name__} has no value there")  # type: ignore[union-attr]
        return result

    def lower_inst(self, inst: Any) -> Any:
        if isinstance(inst, ir.SetItem | ir.StaticSetItem):
            target, value = self.typeof(inst.target.name), self.typeof(inst.value.name)
            _refuse_narrowing(target, getattr(value, "dtype", value), inst.loc)
        elif _assigns(inst, ir.Expr) and inst.value.op == "call" and inst.value.args:
            method, value = self.typeof(inst.value.func.name), self.typeof(inst.value.args[-1].name)
            if isinstance(method, types.BoundFunction) and any(word in str(method.typing_key) for word in _STORES):
                _refuse_narrowing(method.this, getattr(value, "dtype", value), inst.loc)
        return super().lower_inst(inst)


_WRAPS = "an integer needs more than 64 bits (use floats there)"
_NEGATIVE = "an integer has a negative power (write 2.0 ** n for 2 ** n)"
_UNREAL = "a power has no real value"
_STORES = "append", "insert", "extend", "add"


def _are_whole(kinds: Any) -> bool:
    return all(isinstance(kind, types.Integer | types.Boolean) for kind in kinds)


def _are_real(kinds: Any) -> bool:
    return all(isinstance(kind, types.Float | types.Integer | types.Boolean) for kind in kinds)


def _refuse_narrowing(container: Any, value: Any, loc: Any) -> None:
    """numpy's arrays cut a stored float short in Python too, but lists and dicts do not."""
    held = getattr(container, "value_type", getattr(container, "dtype", None))
    if isinstance(container, types.Array | types.Record) or not isinstance(held, types.Integer | types.Boolean):
        return
    if isinstance(value, types.Float) or (isinstance(held, types.Boolean) and isinstance(value, types.Integer)):
        raise TypingError(NARROWS, loc=loc)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckedLowering(typed_passes.NativeLowering):
    _name = "adaptis_lowering"

    @property
    def lowering_class(self) -> type:
        return _CheckedLower


def _passes_with(state: Any, lowering_pass: type) -> Any:
    passes = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
    place = [kind for kind, _ in passes.passes].index(typed_passes.NativeLowering)
    passes.passes[place] = lowering_pass, "lowering"
    return passes


def pipeline(widened: frozenset[str]) -> type:
    """`widened` may hold "powers" and "lists": which kinds of integer to make floats."""

    class Pipeline(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            self.widened, passes = widened, _passes_with(self.state, _CheckedLowering)
            passes.add_pass_after(_Rewriting, untyped_passes.FixupArgs)
            passes.finalize()
            return [passes]

    return Pipeline


# Reference counts. numba's are atomic, which can take most of the time of a simulation that passes a list around.


def _plain_counting() -> Any:
    """A module with numba's two functions for that, for objects that only one thread sees."""
    module, pointer = llvm.Module(), llvm.IntType(8).as_pointer()
    kind, counter = llvm.FunctionType(llvm.VoidType(), [pointer]), cgutils.intp_t
    release = llvm.Function(module, kind, "NRT_MemInfo_call_dtor")
    for name, change in ("NRT_incref", 1), ("NRT_decref", -1):
        function = llvm.Function(module, kind, name)
        function.attributes.add("alwaysinline")
        builder = llvm.IRBuilder(function.append_basic_block())
        with builder.if_then(cgutils.is_not_null(builder, function.args[0])):
            place = builder.bitcast(function.args[0], counter.as_pointer())
            builder.store(count := builder.add(builder.load(place), counter(change)), place)
            if change < 0:
                with cgutils.if_unlikely(builder, cgutils.is_null(builder, count)):
                    builder.call(release, function.args)
        builder.ret_void()
    return binding.parse_assembly(str(module))


def _count_plainly(library: Any) -> None:
    """After numba has optimised the module, since it removes needless counting by those functions' names."""
    module, plain = library._final_module, _plain_counting()
    # Every copy in this module becomes its own, so that no other compiled code is ever linked to one.
    copies = [each.name for each in module.functions if each.linkage == binding.Linkage.linkonce_odr]
    names = [each.name for each in plain.functions if not each.is_declaration]
    plain.data_layout, plain.triple = module.data_layout, module.triple
    module.link_in(plain)
    for name in {*copies, *names}:
        module.get_function(name).linkage = "internal"
    passes = binding.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.run(module, library.codegen._pass_builder())


class _UnsharedLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        library, optimise = self.library, self.library._optimize_final_module

        def finish() -> None:
            optimise()
            _count_plainly(library)

        library._optimize_final_module = finish


@register_pass(mutates_CFG=True, analysis_only=False)
class _UnsharedLowering(typed_passes.NativeLowering):
    _name = "adaptis_unshared_lowering"

    @property
    def lowering_class(self) -> type:
        return _UnsharedLower


class UnsharedPipeline(compiler.CompilerBase):
    """For an outermost function, none of whose counted objects another thread can see."""

    def define_pipelines(self) -> list[Any]:
        passes = _passes_with(self.state, _UnsharedLowering)
        passes.finalize()
        return [passes]
