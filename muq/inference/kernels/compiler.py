"""Numba's compiler, made to do its work once. All that muq uses of its internals for that is here.

Numba optimises each helper and turns it into machine code, and does both again inside each caller.
Here only a whole kernel is optimised. Numba also passes a named tuple field by field, which for a
sampler's state is hundreds of arguments; `by_reference` makes that one pointer.

Two things are not as in Python: a kernel's variable must keep one type, and an index does not count
from the end if it is negative.
"""

import hashlib
from types import SimpleNamespace
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)
from numba.np import arrayobj

T = TypeVar("T")
# Passes for array expressions, closures and other things that no kernel has.
_NEEDLESS = (
    *("nopython_rewrites", "inline_closure_likes", "inline_overloads", "inline_inlinables"),
    *("with_lifting", "make_function_op_code_to_jit_function", "find_literally", "literal_unroll"),
    *("LiteralPropagation", "Rewrite dynamic raises", "reconstruct_ssa", "strip_phis"),
)


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def add_linking_library(self, library: Any) -> None:
        if library not in self._linking_libraries:
            super().add_linking_library(library)
            for callee in getattr(library, "callees", ()):
                self.add_linking_library(callee)

    def finalize(self) -> None:
        # If the kernel went into the wrapper that builds its state, that would not be invariant.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.add_function_attribute("noinline")
        super().finalize()

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=2)
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    """It stays as it was written, for kernels to link."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self.callees, self._finalized = self._linking_libraries, True


def _index(context: Any, builder: Any, kind: Any, index: Any, size: Any) -> Any:
    if isinstance(context.active_code_library, _KernelLibrary):
        return context.cast(builder, index, kind, types.intp if kind.signed else types.uintp)
    return _wrapping_index(context, builder, kind, index, size)


_wrapping_index, arrayobj.fix_integer_index = arrayobj.fix_integer_index, _index


class KernelCompiler(Compiler):
    library: Any = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].name() not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    library = _HelperLibrary


class Helper(CPUDispatcher):
    """A constant argument gets no version of its own."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        # Kernels that were compiled apart share any helper of the same name and argument types, so
        # a type's name must tell its fields.
        digest = hashlib.sha256(repr(tuple(target)).encode()).hexdigest()[:10]
        super().__init__(name=f"{target.instance_class.__name__}&{digest}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, ir.IntType(8).as_pointer())


@unbox(_Reference)
def _unbox(reference: _Reference, value: Any, c: Any) -> Any:
    whole = c.unbox(reference.target, value)
    pointer = c.builder.bitcast(
        cgutils.alloca_once_value(c.builder, whole.value), cgutils.voidptr_t
    )
    return NativeValue(pointer, whole.is_error, whole.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    whole = builder.bitcast(pointer, context.get_value_type(reference.target).as_pointer())
    position = reference.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, whole, 0, position))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def by_reference(state: type[T]) -> type[T]:
    """Decorate a named tuple that kernels take. They can then read its fields only by name."""

    @typeof_impl.register(state)
    def _type(value: Any, context: Any) -> _Reference:
        return _Reference(types.NamedTuple([typeof_impl(one, context) for one in value], state))

    return state
