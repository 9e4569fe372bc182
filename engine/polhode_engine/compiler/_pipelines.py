"""Numba's compiler, without the passes that code which never allocates has no use for."""

from typing import Any, ClassVar

from numba.core import typed_passes, untyped_passes
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass

from polhode_engine.compiler._calls import define_call
from polhode_engine.compiler._linking import EntryLibrary, KernelLibrary
from polhode_engine.compiler._lowering import LeanLower
from polhode_engine.compiler._shortcuts import shortcuts

_NEEDLESS = (
    untyped_passes.InlineClosureLikes,
    untyped_passes.WithLifting,
    typed_passes.NopythonRewrites,  # of array expressions
    typed_passes.IRLegalization,  # marks where references are released
    typed_passes.AnnotateTypes,
)


@register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(typed_passes.NativeLowering):
    _name = "lean_lowering"
    lowering_class = LeanLower


class _LeanCompiler(Compiler):
    _pipelines: ClassVar[list[Any]] = []

    def define_pipelines(self) -> Any:
        if not self._pipelines:
            (pipeline,) = super().define_pipelines()
            pipeline.passes = [
                (_LeanLowering if kind is typed_passes.NativeLowering else kind, description)
                for kind, description in pipeline.passes
                if kind not in _NEEDLESS
            ]
            pipeline.finalize()
            self._pipelines.append(pipeline)
        return self._pipelines


class KernelCompiler(_LeanCompiler):
    """Stops at LLVM IR."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = KernelLibrary(self.state.targetctx.codegen(), func.__qualname__)
        done = super().compile_extra(func)
        if done.fndesc.inline:
            define_call(done.target_context, done.entry_point, done.fndesc, done.library)
        return done


class EntryCompiler(_LeanCompiler):
    """Compiles a function and all its kernels to machine code."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = EntryLibrary(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        with shortcuts():
            return super().compile_extra(func)
