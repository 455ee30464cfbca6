"""The tricks `link_only` and `optional`, which keep routines as LLVM code until a kernel needs them.

Numba treats every function as a program of its own. It links the function's callees into it, optimises the
whole and makes machine code, and then does all that again for each caller on the way to a kernel. Here only
the kernel is linked, optimised and turned into machine code.
"""

import contextlib
import functools
import inspect
import secrets
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding
import llvmlite.ir
import numba
from numba.core import errors, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.typing import templates
from numba.extending import intrinsic

_RETURN_TYPES = {None: numba.types.none, float: numba.types.float64}
_DEFAULT_FLAGS = Flags().values()


class _Library(JITCodeLibrary):
    """The LLVM code of one function, without that of its callees."""

    def _optimize_functions(self, module: Any) -> None:
        """Numba would also set up its passes for each function that the module merely declares."""
        module.data_layout = self._codegen._data_layout  # noqa: SLF001
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()  # noqa: SLF001
                passes.run(function, builder)

    def finalize(self) -> None:
        """Make no machine code, but only the environment variable into which Numba goes on to write."""
        whole = self._final_module  # type: ignore[has-type]
        names = [each.name for each in whole.global_variables if "NumbaEnv" in each.name[:14]]
        self._final_module = llvmlite.binding.parse_assembly(
            "".join(f'@"{name}" = common global i8* null\n' for name in names)
        )
        self._finalize_final_module()
        self._variables, self._final_module = self._final_module, whole

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def parts(self) -> tuple[Any, list[Any]]:
        """Return this function's own module, and the libraries of its callees."""
        return super()._get_module_for_linking(), self._linking_libraries

    def _get_module_for_linking(self) -> Any:
        """Return this function and all it reaches. LLVM links only what is called, so callers go first."""
        modules = {}

        def visit(library: Any) -> None:
            if library not in modules:
                is_whole = not isinstance(library, _Library)
                module, callees = (library._get_module_for_linking(), []) if is_whole else library.parts()  # noqa: SLF001
                for callee in callees:
                    visit(callee)
                modules[library] = module

        visit(self)
        whole = modules.pop(self).clone()
        for module in reversed(modules.values()):
            whole.link_in(module, preserve=True)
        return whole


class _Colourless:
    """A colour scheme for Numba's messages that leaves every kind of text as it is."""

    def __getattr__(self, kind: str) -> type[str]:
        return str


class LinkOnly(Compiler):
    """Numba's compiler for a function that only compiled code calls."""

    def __init__(self, typing_context: Any, context: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing_context, context, library or _Library(context.codegen(), "linked"), *rest)

    def define_pipelines(self) -> list[Any]:
        """Leave out two passes that find nothing to do in a function that makes no array and no closure."""
        (pipeline,) = super().define_pipelines()
        constants = self.state.func_id.code.co_consts
        if not self.state.flags.nrt and not any(map(inspect.iscode, constants)):
            idle = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites)
            pipeline.passes = [each for each in pipeline.passes if each[0] not in idle]
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        """Compile the function, and in the same way those of Numba's helpers that it needs, like `np.empty`.

        Type inference makes and discards thousands of error messages, so they are not coloured meanwhile.
        It also compares the compiler's flags very often, so they are read in one step and not one by one.
        """
        overloads = templates._OverloadFunctionTemplate  # noqa: SLF001
        with (
            _replaced(overloads, "_get_jit_decorator", lambda template: _helper_decorator),
            _replaced(errors, "_termcolor_inst", _Colourless()),
            _replaced(Flags, "values", lambda flags: _DEFAULT_FLAGS | flags._values),  # noqa: SLF001
        ):
            return super().compile_extra(function)


def _helper_decorator(**options: Any) -> Callable[[Any], Any]:
    """Return the decorator for an `overload`, which compiles Numba's own helpers as `LinkOnly`."""

    def decorate(function: Any) -> Any:
        is_helper = str(function.__module__).startswith("numba.") and options.get("no_cpython_wrapper")
        ours = {"no_cfunc_wrapper": True, "pipeline_class": LinkOnly} if is_helper else {}
        return numba.jit(**options | ours)(function)

    return decorate


class _Deferred(_Library):
    """An optional routine for one signature. Until a kernel links it, it is only a symbol."""

    is_left_out = False

    def __init__(self, compiled: Any, signature: Any) -> None:
        super().__init__(compiled.targetctx.codegen(), "optional")
        self._compiled_routine, self._signature, self._finalized = compiled, signature, True
        self._symbol = f"{compiled.__name__}.{secrets.token_hex(8)}"

    def declare_in(self, module: Any) -> Any:
        convention, signature = self._compiled_routine.targetctx.call_conv, self._signature
        kind = convention.get_function_type(signature.return_type, signature.args)
        return module.globals.get(self._symbol) or llvmlite.ir.Function(module, kind, self._symbol)

    def parts(self) -> tuple[Any, list[Any]]:
        if self.is_left_out:
            return self._refusal(), []
        self._compiled_routine.compile(self._signature)
        result = self._compiled_routine.overloads[self._signature.args]
        module, callees = result.library.parts()
        module = module.clone()
        module.get_function(result.fndesc.llvm_func_name).name = self._symbol
        return module, callees

    def _refusal(self) -> Any:
        """Return a module in which the routine does nothing but raise an error."""
        context = self._compiled_routine.targetctx
        function = self.declare_in(module := context.create_module("left_out"))
        function.linkage, builder = "linkonce_odr", llvmlite.ir.IRBuilder(function.append_basic_block())
        message = f"this kernel was compiled without {self._compiled_routine.__name__}"
        context.call_conv.return_user_exc(builder, RuntimeError, (message,))
        return llvmlite.binding.parse_assembly(str(module))


class _CoreLibrary(JITCodeLibrary):
    """The code of a kernel that leaves out the optional routines."""

    def finalize(self) -> None:
        with _replaced(_Deferred, "is_left_out", True):
            super().finalize()

    def _finalize_final_module(self) -> None:
        """Rename the linked functions, or another kernel would take them for its whole versions."""
        for function in self._final_module.functions:
            if function.linkage == llvmlite.binding.Linkage.linkonce_odr:
                function.name = f"core.{function.name}"
        super()._finalize_final_module()


class WithoutOptional(Compiler):
    """Numba's compiler for a kernel that leaves out the optional routines."""

    def __init__(self, typing_context: Any, context: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing_context, context, own := _CoreLibrary(context.codegen(), "core"), *rest)
        own.enable_object_caching()


def deferred(compiled: Any) -> Any:
    """Return a stand-in for a `LinkOnly` routine, which compiles it only once a kernel links it."""
    library_for = functools.cache(functools.partial(_Deferred, compiled))
    returned = _RETURN_TYPES[compiled.py_func.__annotations__["return"]]

    @intrinsic
    def call(typing_context: Any, *given: Any) -> Any:
        kinds = tuple(map(numba.types.unliteral, given))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            library = library_for(returned(*kinds))
            context.add_linking_libs([library])
            values = numba.core.cgutils.unpack_tuple(builder, arguments[0])
            callee = library.declare_in(builder.module)
            status, result = context.call_conv.call_function(builder, callee, returned, kinds, values)
            with numba.core.cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return result

        return returned(numba.types.StarArgTuple.from_types(kinds)), generate

    call.__wrapped__ = compiled  # which the digest of a caller follows
    return call


@contextlib.contextmanager
def _replaced(owner: object, name: str, value: Any) -> Iterator[None]:
    """Replace an attribute for a while. Numba compiles under one lock, so no other compiling sees that."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)
