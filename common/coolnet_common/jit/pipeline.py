"""A shorter way through numba's compiler, for kernels that are plain loops over numbers.

It leaves out steps and changes no arithmetic, so the results have the same bits.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

# The passes for what such a kernel does not use: closures, `with`, `raise`, fused array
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
        tuning.loop_vectorization = False  # these loops are too short to gain by it
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class Plain(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = _Part if state.flags.no_compile else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        needless = _NEEDLESS if state.flags.nrt else _NEEDLESS | {"ir_legalization"}
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        pipeline.passes[:] = [each for each in pipeline.passes if each[0].name() not in needless]
        pipeline.finalize()
        return [pipeline]
