"""How an inlined kernel is called: with each argument whole.

Numba would take every tuple and array apart at the call and put it together in the callee, which
is a third of all instructions, only for LLVM to remove them.
"""

import functools
from collections.abc import Sequence
from typing import Any

from numba.core import callconv, cgutils, types
from numba.core.imputils import user_function


class _WholeArguments:
    def __init__(self, context: Any, kinds: Sequence[Any]) -> None:
        self.argument_types = [context.get_value_type(kind) for kind in kinds]

    def as_arguments(self, builder: Any, values: Sequence[Any]) -> Sequence[Any]:
        return values

    from_arguments = as_arguments

    def assign_names(self, args: Sequence[Any], names: Sequence[str]) -> None:
        pass


def inlining(context: Any) -> Any:
    """The context in which to declare or call an inlined kernel."""
    return context.subtarget(get_arg_packer=functools.partial(_WholeArguments, context))


def define_call(context: Any, key: Any, descriptor: Any, library: Any) -> None:
    """Have every caller of the inlined kernel that Numba knows by `key` pass arguments whole."""
    usual = user_function(descriptor, [library])

    def call(context: Any, builder: Any, signature: Any, args: Sequence[Any]) -> Any:
        args = [  # the callee knows its own defaults
            context.get_value_type(kind)(None) if isinstance(kind, types.Omitted) else value
            for kind, value in zip(descriptor.argtypes, args, strict=True)
        ]
        if isinstance(descriptor.restype, types.Optional):  # None comes back as a status
            return usual(inlining(context), builder, signature, args)
        function = inlining(context).declare_function(builder.module, descriptor)
        result = cgutils.alloca_once(builder, function.args[0].type.pointee)
        # No kernel catches an exception, so one goes straight to the caller's own caller.
        status = builder.call(function, [result, builder.function.args[1], *args])
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", status, callconv.RETCODE_OK)):
            builder.ret(status)
        return context.get_returned_value(builder, descriptor.restype, builder.load(result))

    vars(call).update(vars(usual))
    context.remove_user_function(key)
    context._defns[key].append(call, usual.signature)
