"""A family as a differentiable function, for PyTorch and JAX. Neither is imported until one of its
arrays arrives."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._devices import is_on_gpu
from ._solve import Family
from ._solve_result import SolveResult
from ._warnings import warn_user


class Layer:
    """`last` is the whole result of the latest call, with each row's status."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.last: SolveResult | None = None
        self._in_jax: Any = None

    def _solve(self, constants: Any, sensitivities: bool) -> SolveResult:
        self.last = found = self.family.solve(constants, sensitivities)
        if failed := {name: n for name, n in found.statuses.items() if name != "converged"}:
            counts = ", ".join(f"{count} {name}" for name, count in failed.items())
            warn_user(f"some of the layer's rows have no answer, and so no gradient: {counts}")
        return found

    def __call__(self, constants: Any) -> Any:
        torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
        if torch is not None and isinstance(constants, torch.Tensor):
            return self._call_in_torch(torch, constants)
        if jax is not None and isinstance(constants, jax.Array):
            self._in_jax = self._in_jax or self._function_in_jax(jax)
            return self._in_jax(constants.astype(jax.numpy.result_type(constants, float)))
        x = self._solve(constants, False).x
        if not is_on_gpu(constants):
            return x
        library = sys.modules[type(constants).__module__.partition(".")[0]]
        return library.from_dlpack(x) if hasattr(library, "from_dlpack") else x

    def _call_in_torch(self, torch: Any, constants: Any) -> Any:
        kind = constants.dtype if constants.is_floating_point() else torch.get_default_dtype()

        def solved(c: Any, sensitivities: bool) -> list[Any]:
            c = c.detach()
            found = self._solve(c if is_on_gpu(c) else c.cpu().double().numpy(), sensitivities)
            arrays = [found.x, found.dx] if sensitivities else [found.x]
            return [torch.from_dlpack(array).to(kind).to(c.device) for array in arrays]

        if not (
            torch._C._are_functorch_transforms_active()
            or (torch.is_grad_enabled() and constants.requires_grad)
            or torch.autograd.forward_ad.unpack_dual(constants).tangent is not None
        ):
            return solved(constants, False)[0]

        class Solution(torch.autograd.Function):  # type: ignore[misc]
            @staticmethod
            def forward(c: Any) -> tuple[Any, Any]:
                x, dx = solved(c, True)
                return x, torch.nan_to_num(dx, nan=0.0)

            @staticmethod
            def setup_context(context: Any, _inputs: Any, outputs: tuple[Any, Any]) -> None:
                context.set_materialize_grads(False)
                context.save_for_backward(outputs[1])
                context.save_for_forward(outputs[1])

            @staticmethod
            def backward(context: Any, by_x: Any, by_dx: Any) -> Any:
                if by_dx is not None:
                    raise NotImplementedError("a layer has only first derivatives")
                if by_x is None:
                    return None
                return (by_x[..., None] * context.saved_tensors[0]).sum(-2)

            @staticmethod
            def jvp(context: Any, by_c: Any) -> tuple[Any, Any]:
                dx = context.saved_tensors[0]
                return (dx * by_c[..., None, :]).sum(-1), torch.full_like(dx, float("nan"))

            @staticmethod
            def vmap(_info: Any, axes: tuple[int], c: Any) -> tuple[Any, tuple[int, int]]:
                return Solution.apply(c.movedim(axes[0], 0)), (0, 0)

        return Solution.apply(constants)[0]

    def _function_in_jax(self, jax: Any) -> Any:
        def solved(c: Any, sensitivities: bool) -> list[Any]:
            def on_host(rows: Any) -> list[Any]:
                found = self._solve(np.asarray(rows), sensitivities)
                return [a.astype(c.dtype) for a in (found.x, found.dx) if a is not None]

            if not isinstance(c, jax.core.Tracer) and is_on_gpu(c) and jax.config.jax_enable_x64:
                found = self._solve(c, sensitivities)
                arrays = (found.x, found.dx)[: 1 + sensitivities]
                return [jax.numpy.from_dlpack(array).astype(c.dtype) for array in arrays]
            *axes, k = c.shape
            n = self.family.x_size(np.ones(k))
            shapes = [(*axes, n), (*axes, n, k)][: 1 + sensitivities]
            kinds = [jax.ShapeDtypeStruct(shape, c.dtype) for shape in shapes]
            return list(jax.pure_callback(on_host, kinds, c, vmap_method="expand_dims"))

        function = jax.custom_jvp(lambda c: solved(c, False)[0])

        def with_tangent(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
            x, dx = solved(primals[0], True)
            return x, (jax.numpy.nan_to_num(dx) * tangents[0][..., None, :]).sum(-1)

        function.defjvp(with_tangent)
        return function


def layer(
    f: Any, x0: Any = None, *, constants: Sequence[str] | None = None, **options: Any
) -> Callable[[Any], Any]:
    """A function from constants (..., k) to the answers x (..., n), which PyTorch and JAX can
    differentiate, compile and map. It returns the kind of array that it got, on the same device.

    Parameters
    ----------
    f, x0, **options
        As in `solve`. For a control problem, x is the controls, interval by interval, and then the
        free parameters.
    constants : list of names
        For a formula: what the last axis has, in order.

    A row that has no derivative passes no gradient back. One that does not converge also earns a
    warning, and the function's `last` has the statuses.

    Examples
    --------
    >>> nearest = superlin.layer("(x - p)^2; subject to x <= 1", [0], constants=["p"])
    >>> nearest(np.array([[0.5], [3.0]])).round(6).tolist()
    [[0.5], [1.0]]
    >>> jax.grad(lambda c: nearest(c).sum())(jax.numpy.array([[0.5], [3.0]]))  # doctest: +SKIP
    """
    return Layer(Family(f, x0, None if constants is None else list(constants), options))
