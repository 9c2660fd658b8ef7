"""Named tuples as a kernel's arguments. Each is passed as one value, and may have methods.

A method is an `inlined` function in the tuple's class. So two classes with the same methods can
stand in for each other, and a kernel is compiled for the one that it is given.
"""

import functools
from typing import Any

from numba.core import types
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import lower_builtin, models, register_model


class WholeTuple(types.NamedTuple):
    """Numba would pass each number in a tuple alone.

    Those of a kernel's arrays have hundreds, and writing them out for each call is slow to compile.
    """

    def __bool__(self) -> bool:
        return True  # also with no fields, or Numba would not pass it to its methods


@register_model(WholeTuple)
class _WholeTupleModel(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, _builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, _builder: Any, value: Any) -> Any:
        return value


@functools.cache
def _call_template(method: CPUDispatcher) -> Any:
    """Teach Numba to call a function with the tuple as its first argument."""
    function = types.Dispatcher(method)

    class Call(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            with_tuple = (self.this, *kinds)
            return self.context.resolve_function_type(function, with_tuple, keywords).as_method()

    @lower_builtin(function, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_function(function, signature)(builder, values)

    return Call


@infer_getattr
class _Methods(AttributeTemplate):
    key = WholeTuple

    def generic_resolve(self, kind: WholeTuple, name: str) -> Any:
        method = getattr(kind.instance_class, name, None)
        if not isinstance(method, CPUDispatcher):
            return None
        return types.BoundFunction(_call_template(method), kind)
