"""Functions that are compiled only as part of the kernels that call them.

numba would optimise each and emit machine code for it, then do both again in every caller, and
once more for each constant that it is passed. That is most of the wait on a first run. These stay
plain LLVM code until they are inlined in a kernel that Python calls.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler, imputils, registry, targetconfig
from numba.core.typing import templates

from coolnet_common.jit.pipeline import Plain

Function = Callable[..., Any]


def inline_calls(function: Function, choose: Callable[..., Function]) -> None:
    """In a kernel, a call of `function` becomes the body that `choose` gives for its types."""

    class Template(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            kinds, counting = tuple(map(types.unliteral, arguments)), _caller_counts_references()
            return None if keywords else _compiled(choose(*kinds), kinds, counting).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        body = _compiled(choose(*signature.args), signature.args, context.enable_nrt)
        context.add_linking_libs([body.library])
        return context.call_internal(builder, body.fndesc, signature, arguments)

    templates.infer_global(function, types.Function(Template))
    imputils.lower_builtin(function, types.VarArg(types.Any))(call)


def _caller_counts_references() -> bool:
    return bool(targetconfig.ConfigStack().top().nrt)


@functools.cache
def _compiled(function: Function, kinds: tuple[Any, ...], counting: bool) -> Any:
    """It counts references if its caller does, so it may return a view to any kernel."""
    flags, target = compiler.Flags(), registry.cpu_target
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = counting, "numpy", True
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, pipeline_class=Plain)
