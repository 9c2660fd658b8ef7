"""Compile a function only as far as its callers need to inline it.

Numba would optimise each one, with all that it calls, and make machine code that nothing runs.
That takes a quarter of a kernel's time to compile. If Numba renames the methods that are overridden
here, it merely takes that time again.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _InlineOnly(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The kernel is optimised as a whole."""

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # Numba keeps this copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # which LLVM makes no code for
        super()._finalize_specific()


class InlineCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _InlineOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()
