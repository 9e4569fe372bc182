"""Libraries that leave linking, optimising and machine code to the entry, which does each once.

Numba's own do all three for every function with all its callees, so again at each level of nesting.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary


class _NoEngine:
    """Stands for the code generator, for a library that is never loaded to run."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


def _joined(modules: list[Any]) -> Any:
    """A copy of the modules as one. By halves, since each link reads all of its destination."""
    if len(modules) == 1:
        return modules[0].clone()
    half = len(modules) // 2
    whole = _joined(modules[:half])
    whole.link_in(_joined(modules[half:]))
    return whole


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _link_callees(self, module: Any) -> None:
        """Link into `module` all that this library calls, however indirectly."""
        kernels: dict[Any, None] = {}  # as sets that keep their order
        others: dict[Any, None] = {}
        waiting = list(self._linking_libraries)
        while waiting:
            library = waiting.pop()
            if not isinstance(library, KernelLibrary):
                others[library] = None
            elif library not in kernels:
                kernels[library] = None
                waiting += library._linking_libraries
        if kernels:
            module.link_in(_joined([library._final_module for library in kernels]))
        for library in others:  # last, since the linker takes from these only what is called
            module.link_in(library._get_module_for_linking(), preserve=True)


class KernelLibrary(_Library):
    """The LLVM IR of one function that only other compiled functions call."""

    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """The function with its callees, for a caller that Numba's own compiler compiles."""
        module = self._final_module.clone()
        self._link_callees(module)
        for function in _defined(module):
            function.linkage = "linkonce_odr"
        return module


class EntryLibrary(_Library):
    """The machine code of a function that Python calls."""

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in _defined(module)}
        self._link_callees(module)
        self._linking_libraries.clear()
        for function in _defined(module):
            if function.name not in own:  # LLVM may then drop unused arguments and error returns
                function.linkage = "internal"
        super().finalize()

    def _optimize_final_module(self) -> None:
        # Numba would run a first round for the sake of reference counts, which kernels do not have.
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
