"""The ways in which the kernel's own functions are compiled."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic


@functools.cache
def source_stamp() -> str:
    """Changes with any of the kernel's files, where numba's cache watches only one."""
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:8]


def cached(function: Any, **options: Any) -> Any:
    """njit, with the result kept on disk if there is somewhere to keep it."""
    function.__qualname__ += f"_{source_stamp()}"
    try:
        return njit(function, cache=True, **options)
    except RuntimeError:
        return njit(function, **options)


step = functools.partial(cached, error_model="numpy")
inline = functools.partial(njit, forceinline=True, error_model="numpy")


class Routine:
    """A compiled function that other compiled code calls by its address.

    numba would otherwise copy it into every simulation, which then takes seconds longer to compile, and runs slower.
    """

    def __init__(self, function: Any, signature: Any) -> None:
        self.compiled, self._signature = step(function), signature

        @intrinsic
        def call(typing: Any, address: Any, arguments: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
                result, parameters = signature.return_type, signature.args
                pointer = builder.inttoptr(
                    values[0], context.call_conv.get_function_type(result, parameters).as_pointer()
                )
                given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, parameters, strict=True)
                cast = [context.cast(builder, *each) for each in given]
                status, value = context.call_conv.call_function(builder, pointer, result, parameters, cast)
                with cgutils.if_unlikely(builder, status.is_error):
                    context.call_conv.return_status_propagate(builder, status)
                return value

            return signature.return_type(types.int64, arguments), generate

        self.call = call

    @functools.cached_property
    def address(self) -> int:
        self.compiled.compile(self._signature.args)
        result = self.compiled.overloads[self._signature.args]
        assert result.signature == self._signature
        return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def routine(signature: Any) -> Callable[[Any], Routine]:
    return functools.partial(Routine, signature=signature)
