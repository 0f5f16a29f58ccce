"""Shorter ways through numba's compiler. They change no arithmetic, and no one else's functions."""

import functools
import operator
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import codegen, compiler, targetconfig

# The passes for what a plain kernel does not use: closures, `with`, `raise`, fused array
# expressions and `literally`. A name that numba no longer has does no harm.
_NEEDLESS = {
    "with_lifting",
    "inline_closure_likes",
    "rewrite_semantic_constants",
    "dead_branch_prune",
    "Rewrite dynamic raises",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_rewrites",
    "nopython_supported_feature_validation",
    "annotate_types",
}

_resolve = types.Function.get_call_type


class Usual(compiler.Compiler):  # type: ignore[misc]
    """All of numba's passes, with two shortcuts."""

    def _compile_core(self) -> Any:
        """numba's lock keeps other threads from compiling meanwhile."""
        context = self.state.targetctx  # a copy, for this function alone
        context.get_function = functools.partial(_implementation, context)
        outer, types.Function.get_call_type = types.Function.get_call_type, _remembered
        try:
            return super()._compile_core()
        finally:
            types.Function.get_call_type = outer


class Plain(Usual):
    """For loops over numbers, none longer than a task's row."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = _Part if state.flags.no_compile else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        needless = _NEEDLESS if state.flags.nrt else _NEEDLESS | {"ir_legalization"}
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [each for each in pipeline.passes if each[0].name() not in needless]
        pipeline.finalize()
        return [pipeline]


class _Part(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that stays as it is until it is inlined."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Optimised once, where numba would do so three times to be rid of reference counts."""

    _optimize_functions = _Part._optimize_functions

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = False  # the loops are too short to gain by it
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


def _remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba would try every overload of an operator again, several times for each use of it."""
    if keywords:
        return _resolve(function, context, arguments, keywords)
    flags = targetconfig.ConfigStack().top()
    known = _signatures(flags.nrt, flags.error_model, frozenset(flags.fastmath.flags))
    if (key := (function, tuple(arguments))) not in known:
        known[key] = _resolve(function, context, arguments, keywords)
    return known[key]


@functools.lru_cache(maxsize=1)
def _signatures(*_: object) -> dict[tuple[Any, ...], Any]:
    """For one set of flags at a time, as an overload keeps only the code of its last."""
    return {}


def _implementation(context: Any, function: Any, signature: Any, *rest: Any, **named: Any) -> Any:
    """numba would reach a cell of a flat array by its general indexing, in far more code."""
    if getattr(function, "typing_key", None) in (operator.getitem, operator.setitem):
        array, index = signature.args[:2]
        flat = type(array) is types.Array and (array.ndim, array.layout) == (1, "C")
        if flat and isinstance(index, types.Integer):
            return functools.partial(_use_cell, context, signature.args)
    return type(context).get_function(context, function, signature, *rest, **named)


def _use_cell(context: Any, kinds: Any, builder: Any, values: Any, loc: Any = None) -> Any:
    from numba.np import arrayobj  # loaded by now, and slow to load where nothing is compiled

    array, index = kinds[0], context.cast(builder, values[1], kinds[1], types.intp)
    field = context.data_model_manager[array].get_field_position
    if kinds[1].signed:
        wrapped = builder.add(index, builder.extract_value(values[0], [field("shape"), 0]))
        index = builder.select(builder.icmp_signed("<", index, index.type(0)), wrapped, index)
    cell = builder.gep(builder.extract_value(values[0], field("data")), [index], inbounds=True)
    if len(values) == 2:
        return arrayobj.load_item(context, builder, array, cell)
    value = context.cast(builder, values[2], kinds[2], array.dtype)
    return arrayobj.store_item(context, builder, array, value, cell)
