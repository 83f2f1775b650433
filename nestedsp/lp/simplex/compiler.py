"""Turns the kernel into an object file that needs neither numba nor Python to run.

It runs as a process of its own, so that its settings and types stay out of the user's numba.
"""

import inspect
import pkgutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import extending
from numba.core.typing.templates import AttributeTemplate

from nestedsp.lp.simplex import kernel
from nestedsp.lp.simplex.kernel.jobs import run
from nestedsp.lp.simplex.loading import ENTRY, host_machine, save
from nestedsp.lp.simplex.memory import FIELDS


def compile_kernel() -> bytes:
    """Its one function, `ENTRY`, takes the address of a `Memory`."""
    for found in pkgutil.iter_modules(kernel.__path__):
        module = import_module(f"{kernel.__name__}.{found.name}")
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                extending.register_jitable(error_model="numpy")(function)
    compiled = numba.cfunc(numba.void(_structure()), error_model="numpy")(run)
    code, machine = llvm.parse_assembly(compiled.inspect_llvm()), host_machine()[0]
    code.get_function(compiled.native_name).name = ENTRY
    # Seen whole, the code provably raises nothing, so the calls that would report it fall away.
    for symbol in (*code.functions, *code.global_variables):
        if not symbol.is_declaration and symbol.name != ENTRY:
            symbol.linkage = "internal"
    # That takes more than one round, and the light ones are quick.
    for level in (1, 1, 3):
        options = llvm.create_pipeline_tuning_options(level)
        options.slp_vectorization = level == 3
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(code, passes)
    needed = [f.name for f in code.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if needed:
        raise RuntimeError(f"the compiled code would need {', '.join(needed)}")
    return machine.emit_object(code)


def _structure() -> Any:
    """Teach numba a type for `Memory`. Arrays are bare pointers, with no references to count."""

    class Structure(numba.types.Type):  # type: ignore[misc]
        pass

    def type_of(name: str) -> Any:
        kind = FIELDS[name][1]
        number = numba.from_dtype(np.dtype(kind))
        return number if kind in (int, float) else numba.types.CPointer(number)

    def address(context: Any, builder: Any, base: Any, name: str) -> Any:
        # No array overlaps the structure. Knowing that, LLVM keeps fields in registers.
        builder.function.args[2].add_attribute("noalias")
        byte = builder.gep(base, [context.get_constant(numba.int64, 8 * FIELDS[name][0])])
        return builder.bitcast(byte, context.get_value_type(type_of(name)).as_pointer())

    class Fields(AttributeTemplate):  # type: ignore[misc]
        key = Structure

        def generic_resolve(self, _: Any, name: str) -> Any:
            return type_of(name)

    def read(context: Any, builder: Any, _: Any, base: Any, name: str) -> Any:
        return builder.load(address(context, builder, base, name))

    def write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
        value = context.cast(builder, values[1], signature.args[1], type_of(name))
        builder.store(value, address(context, builder, values[0], name))

    extending.register_model(Structure)(extending.models.OpaqueModel)
    extending.infer_getattr(Fields)
    extending.lower_getattr_generic(Structure)(read)
    extending.lower_setattr_generic(Structure)(write)
    return Structure("Memory")


if __name__ == "__main__":
    save(compile_kernel(), Path(sys.argv[1]))
