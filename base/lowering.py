"""These decorators compile kernels that are vectorised by hand, and whose loops are short.

Two of Numba's habits cost such kernels much of their speed. It checks every index for a negative value, and LLVM
unrolls and vectorises loops of three or four turns. Here neither happens, so an index must never be negative.
"""

from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, lowering, typed_passes

from . import compiled
from .compiled import F


class _Lower(lowering.Lower):  # type: ignore[misc]
    """This translates to LLVM as Numba does, but with unsigned indices, and optimises for size to spare the loops."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        return super().lower_getitem(result, expression, array, index, _unsigned(signature))

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        return super().lower_setitem(array, index, value, _unsigned(signature))


def _unsigned(signature: Any) -> Any:
    """Returns the signature of an array access with its integer indices made unsigned, and any other unchanged."""
    array, index, *value = signature.args
    parts = index if isinstance(index, types.BaseTuple) else [index]
    if not isinstance(array, types.Array) or not all(isinstance(part, types.Integer) for part in parts):
        return signature
    unsigned = types.UniTuple(types.uintp, len(parts)) if parts is index else types.uintp
    return signature.replace(args=(array, unsigned, *value))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "loslap_lowering"
    lowering_class = _Lower


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """This is Numba's usual pipeline, with `_Lowering` in place of its own translation to LLVM."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, name) for step, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


def kernel(function: F) -> F:
    """Compile a function that Python calls, as `compiled.kernel` does. It must use no negative index."""
    return compiled.kernel(function, pipeline_class=_Pipeline)


def inline(function: F) -> F:
    """Compile a function into its callers, as `compiled.inline` does. It must use no negative index."""
    return compiled.inline(function, pipeline_class=_Pipeline)
