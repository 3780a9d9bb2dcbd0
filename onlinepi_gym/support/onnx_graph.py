"""`OnnxGraph`: builds an ONNX model one operation at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .types import Array

_OPERATOR_SET = 13  # Old versions, which every runtime of recent years can read.
_FORMAT_VERSION = 7


class OnnxGraph:
    """A value is known by its name. Inputs and outputs have the batch as their first axis."""

    def __init__(self) -> None:
        try:
            import onnx
        except ImportError:
            raise ImportError(
                "Writing ONNX needs the package onnx: pip install onnx. To run the file, "
                "onnxruntime alone is enough."
            ) from None
        self._helper = onnx.helper
        self._from_array = onnx.numpy_helper.from_array
        self._nodes: list[Any] = []
        self._constants: list[Any] = []
        self._inputs: list[Any] = []
        self._outputs: list[Any] = []

    def input(self, name: str, dtype: Any, shape: Sequence[int]) -> str:
        self._inputs.append(self._batch(name, dtype, shape))
        return name

    def output(self, name: str, value: str, dtype: Any, shape: Sequence[int]) -> None:
        self._nodes.append(self._helper.make_node("Identity", [value], [name]))
        self._outputs.append(self._batch(name, dtype, shape))

    def node(self, operator: str, *arguments: str | Array, **attributes: Any) -> str:
        """Apply an operator to values and to constant arrays, and return the result's name."""
        inputs = [one if isinstance(one, str) else self._constant(one) for one in arguments]
        name = f"{operator}_{len(self._nodes)}"
        self._nodes.append(self._helper.make_node(operator, inputs, [name], **attributes))
        return name

    def cast(self, value: str, dtype: Any) -> str:
        return self.node("Cast", value, to=self._type(dtype))

    def to_bytes(self, producer: str, version: str, metadata: dict[str, str]) -> bytes:
        helper = self._helper
        model = helper.make_model(
            helper.make_graph(self._nodes, "policy", self._inputs, self._outputs, self._constants),
            producer_name=producer,
            producer_version=version,
            opset_imports=[helper.make_opsetid("", _OPERATOR_SET)],
            ir_version=_FORMAT_VERSION,
        )
        helper.set_model_props(model, metadata)
        return bytes(model.SerializeToString())

    def _constant(self, array: Array) -> str:
        name = f"constant_{len(self._constants)}"
        self._constants.append(self._from_array(array, name))
        return name

    def _batch(self, name: str, dtype: Any, shape: Sequence[int]) -> Any:
        return self._helper.make_tensor_value_info(name, self._type(dtype), ["batch", *shape])

    def _type(self, dtype: Any) -> int:
        return int(self._helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))
