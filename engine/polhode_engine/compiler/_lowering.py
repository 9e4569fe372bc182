"""Lowering to fewer LLVM instructions: each is made, printed, parsed and optimised at a cost."""

import collections
import operator
from typing import Any

from numba.core import analysis, cgutils, config, ir, types
from numba.core.lowering import Lower
from numba.np.arrayobj import load_item, store_item

from polhode_engine.compiler._calls import inlining
from polhode_engine.compiler.memory_code import address


def _complex_product(builder: Any, z: Any, w: Any) -> Any:
    """Numba would compile a long Python function for this."""
    (a, b), (c, d) = (cgutils.unpack_tuple(builder, each, 2) for each in (z, w))
    real = builder.fsub(builder.fmul(a, c), builder.fmul(b, d))
    imaginary = builder.fadd(builder.fmul(a, d), builder.fmul(b, c))
    return cgutils.make_anonymous_struct(builder, (real, imaginary))


class LeanLower(Lower):
    """Gives code that means the same as Numba's own, provided that no reference is counted."""

    context: Any

    def setup_function(self, fndesc: Any) -> None:
        usual = self.context
        self.context = self._callee = inlining(usual) if fndesc.inline else usual
        super().setup_function(fndesc)
        self.context = usual

    @property
    def call_conv(self) -> Any:
        return self._callee.call_conv

    def _find_singly_assigned_variable(self) -> None:
        """Keep off the stack each variable whose one assignment comes before all its uses.

        Numba does so only within a block.
        """
        super()._find_singly_assigned_variable()
        blocks = self.func_ir.blocks
        homes = collections.defaultdict(list)
        for label, block in blocks.items():
            for assignment in block.find_insts(ir.Assign):
                homes[assignment.target.name].append(label)
        single = {name for name, labels in homes.items() if len(labels) == 1}
        dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
        for label, names in analysis.compute_use_defs(blocks).usemap.items():
            # Blocks are lowered in the order of their labels.
            before = {other for other in dominators.get(label, ()) if other < label}
            single -= {name for name in names & single if homes[name][0] not in before}
        self._singly_assigned_vars |= single

    def alloca(self, name: str, kind: Any) -> Any:
        return cgutils.alloca_once(self.builder, self.context.get_value_type(kind), name=name)

    def _load_as(self, variable: Any, kind: Any) -> Any:
        name = variable.name
        return self.context.cast(self.builder, self.loadvar(name), self.typeof(name), kind)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """Only a power gains from the search for a version with a constant operand."""
        if op in (operator.pow, operator.ipow):
            return super().lower_binop(resty, expr, op)
        typing, signature = self.context.typing_context, self.fndesc.calltypes[expr]
        operands = tuple(map(self._load_as, (expr.lhs, expr.rhs), signature.args))
        if op is operator.mul and signature.args == (types.complex128, types.complex128):
            found = _complex_product(self.builder, *operands)
        else:
            function = typing.resolve_value_type(op)
            typed = function.get_call_type(typing, signature.args, {})
            found = self.context.get_function(function, typed)(self.builder, operands)
        return self.context.cast(self.builder, found, signature.return_type, resty)

    def _element(self, array: Any, index: Any) -> Any:
        """Pointer to `array[index]` if that is one number of an array, and is not to be checked."""
        if index is None or config.BOUNDSCHECK:
            return None
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        indices = index_kind if isinstance(index_kind, types.BaseTuple) else [index_kind]
        if not (
            isinstance(kind, types.Array)
            and isinstance(kind.dtype, types.Number)
            and len(indices) == kind.ndim
            and all(isinstance(each, types.Integer) for each in indices)
        ):
            return None
        values = self.loadvar(array.name), self.loadvar(index.name)
        return address(self.context, self.builder, kind, *values, index_kind, wraparound=True)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            if (pointer := self._element(expr.value, index)) is not None:
                kind = self.typeof(expr.value.name)
                found = load_item(self.context, self.builder, kind, pointer)
                return self.context.cast(self.builder, found, kind.dtype, resty)
        return super().lower_expr(resty, expr)

    def lower_inst(self, inst: Any) -> Any:
        if isinstance(inst, ir.SetItem | ir.StaticSetItem):
            index = inst.index if isinstance(inst, ir.SetItem) else inst.index_var
            if (pointer := self._element(inst.target, index)) is not None:
                kind = self.typeof(inst.target.name)
                value = self._load_as(inst.value, kind.dtype)
                return store_item(self.context, self.builder, kind, value, pointer)
        return super().lower_inst(inst)
