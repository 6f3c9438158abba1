"""One batch of curve_fit, from its arguments to what the core takes, and back to a result."""

from dataclasses import replace
from typing import Any

import numpy as np

from . import _adapters, _batches, _core, _scipy
from . import _fit_inputs as inputs
from ._analysis import Curves, Form, derived_quantity
from ._arguments import NOTHING, Floats, choice, core_options, floats, warn_if_all_fixed, whole
from ._constraints import constrained
from ._devices import is_on_gpu
from ._fit_model import FitModel
from ._fit_output import full_output_of, progress_bar, result_of, warn, with_global
from ._fit_problem import FitProblem
from ._formulas import FormulaInputs
from ._labels import Labels
from ._likelihood import Noise, described
from ._many_starts import kept_starts, listed_starts
from ._results import read_statuses
from ._together import Covariates, names_in, shared_within
from ._tracing.verify import first_row, near

_LOSSES = ("linear", "poisson", "huber", "cauchy", "soft_l1", "arctan")
INTERVALS = ("wald", "profile", "posterior", "bootstrap")


class PreparedFit:
    """`call` has curve_fit's arguments by name. `first_fit` fits of a longer run come before it."""

    def __init__(self, call: dict[str, Any], first_fit: int = 0) -> None:
        self.call = call
        choice("trace", call["trace"], ("auto", "only"))
        noise = Noise.of(call["likelihood"], call["priors"])
        response = call.get("response", "y")
        formula = FormulaInputs(
            (response,), call["axis"], call["curves"] or {}, call["splines"] or {}
        )
        random, correlated = names_in(call["random"]), names_in(call["correlated"])
        # A formula may have priors on the parameters that its effects add, so it is read with them.
        if isinstance(call["f"], str) and not noise.likelihood:
            formula.random, formula.correlated = random, correlated
        else:
            noise = replace(noise, random=random, correlated=correlated)
        self.problem = problem = FitProblem(
            call["f"],
            (call["xdata"], call["ydata"], call["sigma"]),
            call["p0"],
            (call["check_finite"], call["nan_policy"]),
            call["constants"] or {},
            noise,
            formula,
        )
        self.covariates = Covariates(call["covariates"], problem.data.batch)
        data, sigma, names, own = problem.data, problem.sigma, problem.names, problem.own
        self.arguments = core_options(_scipy.fit_options(call["method"], call["options"]), names)
        whiten = inputs.whitener(sigma, data)
        sigma = (
            NOTHING if sigma is None or whiten else data.per_fit("sigma", sigma, data.point_shape)
        )
        if call["sigma_x"] is not None:
            # Errors in x need the slope by x itself, so no function of x may become a column.
            data.is_own = [True] * len(data.columns)
        first = self._read_starts_and_bounds()
        first_own = first[0][:own], first[1][:own], first[2][:own]
        self.model = FitModel(
            problem.function, problem.recording, data, first_own, whiten, call["trace"]
        )
        self.probes = self.model.probes if own == len(names) else list(near(*first))
        self.arguments.update(self._read_options(), sigma=sigma, first_fit=first_fit)

    def _read_starts_and_bounds(self) -> tuple[list[float], list[float], list[float]]:
        """Returns the first fit's start and bounds."""
        call, problem, n = self.call, self.problem, len(self.problem.names)
        layout = problem.names, problem.data
        lower, upper = inputs.limits("bounds", call["bounds"], *layout)
        if call["priors"]:
            lower, upper = inputs.within_priors([lower, upper], call["priors"], *layout)
        if call["fixed"]:
            lower, upper = inputs.with_fixed([lower, upper], call["fixed"], *layout)
        box_lower, box_upper = inputs.limits("box", call["box"], *layout)
        points = inputs.starts(call["p0"], problem.own, *layout)
        is_listed = np.ndim(call["starts"]) > 0 or hasattr(call["starts"], "keys")
        if (is_listed or call["keep_starts"] or call["checkpoint"]) and (
            problem.data.fits != 1 or call["shared"]
        ):
            raise ValueError("a table of starts, keep_starts and checkpoint are for a single fit")
        count = 0 if is_listed else whole("starts", call["starts"])
        if is_listed:
            points = listed_starts(call["starts"], problem.names, points)
        elif call["p0"] is None:
            points = inputs.scipys_start(lower, upper, n)
        self.arguments.update(
            lower=lower,
            upper=upper,
            box_lower=box_lower,
            box_upper=box_upper,
            points=NOTHING if call["p0"] is None and not (count or is_listed) else points,
            count=count,
        )
        return first_row(points, n, 1.0), first_row(lower, n, -np.inf), first_row(upper, n, np.inf)

    def _read_options(self) -> dict[str, Any]:
        call, data, names = self.call, self.problem.data, self.problem.names
        shared, intervals, sigma_x = (
            names_in(call["shared"], names),
            call["intervals"],
            call["sigma_x"],
        )
        derive = (call["derive"] or {}).values()
        return dict(
            loss=choice("loss", call["loss"], _LOSSES),
            absolute_sigma=bool(call["absolute_sigma"]),
            confidence=float(call["confidence"]),
            results_on_device=bool(call["results_on_device"]),
            points_per_fit=data.points,
            loss_scale=float(call["f_scale"]),
            shared=list(shared),
            covariates=self.covariates.for_core([*shared_within(shared, names).values()])
            if shared or call["random"]
            else {},
            derive=[derived_quantity(given, names, self.probes) for given in derive],
            intervals=0 if intervals is None else 1 + choice("intervals", intervals, INTERVALS),
            statistics=bool(call["statistics"]),
            sigma_x=NOTHING
            if sigma_x is None
            else data.per_fit("sigma_x", sigma_x, data.point_shape),
            ode_tolerance=call["ode_tolerance"],
            draws=whole("draws", call["draws"]),
            keep_draws=bool(call["keep_draws"]),
            keep_starts=bool(call["keep_starts"]),
            checkpoint=None,
            progress=progress_bar() if call["progress"] else None,
        )

    def _has_spreads_to_tell_apart(self) -> bool:
        """Whether a function's responses each have an unknown spread. The parts of a complex one
        are measured together."""
        problem, arguments = self.problem, self.arguments
        return (
            len(problem.responses) > 1
            and problem.responses != _adapters.PARTS
            and not isinstance(self.model.f, str)
            and not (problem.noise.likelihood or arguments["absolute_sigma"] or self.model.whiten)
            and not arguments["sigma_x"].size
            and self.call["loss"] != "poisson"
        )

    def compile(self) -> tuple[_core.Model, list[Any], list[Any]]:
        """The core's model, with its likelihood and constraints; its columns; each response."""
        problem, model, arguments = self.problem, self.model, self.arguments
        constraints = self.call["constraints"]
        compiled, columns, y = model.for_core(self.call["jac"], arguments["points"] is NOTHING)
        is_formula, own = isinstance(model.f, str), problem.names[: problem.own]
        responses, recording = [y, *map(floats, problem.further_y)], model.recording
        if arguments["sigma_x"].size and recording is not None and not is_formula:
            given = model.data.columns
            if not all(any(np.array_equal(c, x, equal_nan=True) for x in given) for c in columns):
                raise ValueError("errors in x need a function that is recorded without x's values")
        if problem.noise_columns and not is_formula:
            used = ", ".join(problem.noise_columns)
            if recording is None:
                raise ValueError(
                    f"a likelihood can read {used} only where the function is recorded"
                )
            if model.whiten:
                raise ValueError(f"a likelihood that reads {used} takes no covariance as sigma")
            named = {name: model.data.columns[k] for name, k in problem.noise_columns.items()}
            recording = recording.with_columns(named)
            compiled, columns = recording.model, recording.columns
        if recording is not None and self._has_spreads_to_tell_apart():
            compiled = _adapters.as_responses(recording, problem.responses)
            responses = _adapters.apart(y, len(problem.responses))
        if problem.noise:
            compiled = described(compiled, tuple(own), problem.noise)
        elif (arguments["shared"] or arguments["derive"] or constraints) and not (
            is_formula and model.is_traced
        ):
            compiled = compiled.with_names(own)
        if constraints:
            compiled = constrained(compiled, constraints, self.probes)
        return compiled, columns, responses

    def _run(self) -> dict[str, Any]:
        model, arguments = self.model, self.arguments
        compiled, columns, (y, *further_y) = self.compile()
        is_divisible = model.is_traced and not (
            arguments["results_on_device"]
            or arguments["shared"]
            or self.call["random"]
            or further_y
            or arguments["sigma_x"].size
            or arguments["intervals"] > 1 + INTERVALS.index("profile")
        )
        arrays = {"x": columns, "y": y, "further_y": further_y}
        with kept_starts(self.call["checkpoint"], compiled, arguments | arrays) as checkpoint:
            given = arguments | arrays | {"checkpoint": checkpoint}
            found = _batches.solve(compiled, given, model.data, is_divisible)
        return found | {"report_inputs": self._report_inputs(compiled, columns, [y, *further_y])}

    def arrays(self, columns: list[Any], responses: list[Any]) -> dict[str, Any]:
        """The data, as the core's bands and figures take them."""
        arrays = {"x": columns, "y": responses[0], "further_y": responses[1:]}
        return arrays | {key: self.arguments[key] for key in ("sigma", "points_per_fit")}

    def _report_inputs(
        self, compiled: _core.Model, columns: list[Any], responses: list[Any]
    ) -> Any:
        is_on_host = not any(map(is_on_gpu, [responses[0], self.arguments["sigma"], *columns]))
        can_plot = self.model.is_traced and self.model.whiten is None and is_on_host
        return (compiled, self.arrays(columns, responses)) if can_plot else None

    def predictor_names(self) -> list[str]:
        """For a figure: as the data or the function's first argument name them."""
        data, f = self.problem.data, self.call["f"]
        given = self.problem.predictor_names or self.call["xdata"]
        own = [*inputs.arguments_of(f)[:1], "x"][0] if callable(f) else "x"
        count = len(self.problem.predictors)
        names = [f"{own}[{k}]" for k in range(count)] if count > 1 else [own][:count]
        if (
            isinstance(given, list | dict)
            and len(given) == count
            and isinstance(next(iter(given), 0), str)
        ):
            names = [*map(str, given)]
        return names + [*map(str, self.problem.constants)][: len(data.columns) - count]

    def curves(self) -> Curves:
        """What a result keeps of the fit, without solving it."""
        compiled, columns, responses = self.compile()
        columns, responses = ([*map(_batches.lent_array, own)] for own in (columns, responses))
        self.arguments["sigma"] = _batches.lent_array(self.arguments["sigma"])
        return self._curves(self._report_inputs(compiled, columns, responses))

    def _curves(self, report_inputs: Any) -> Curves:
        problem, data, whiten = self.problem, self.model.data, self.model.whiten
        f, sigma = self.call["f"], self.arguments["sigma"]
        # A result must not keep the user's arrays on a GPU alive.
        is_kept = whiten is None and not any(map(is_on_gpu, [sigma, *data.columns]))
        weighted = (problem.predictors, sigma, data.points) if is_kept else ([], NOTHING, 1)
        form = Form(
            problem.names[: problem.own],
            problem.noise,
            problem.formula,
            problem.responses,
            bool(problem.constants),
            tuple(problem.noise_columns.items()),
        )
        return Curves(
            problem.function if isinstance(f, str) else f,
            problem.predictor_names,
            {key: self.arguments[key] for key in ("loss", "absolute_sigma", "confidence")},
            weighted if whiten or sigma is not NOTHING else None,
            form,
            tuple(self.arguments["shared"]),
            report_inputs,
            problem.axis,
            {name: floats(values) for name, values in (self.call["constants"] or {}).items()},
            self.call["files"],
            self.arguments["covariates"],
        )

    def _residuals(self, fit: int, parameters: Floats) -> Floats:
        model, sigma = self.model, self.arguments["sigma"]
        gap = model.values(fit, parameters) - model.data.of_fit(model.data.y, fit)
        if model.whiten:
            return floats(model.whiten(gap))
        return gap / model.data.of_fit(sigma, fit) if sigma.size else gap

    def solve(self, labels: Labels) -> Any:
        """What curve_fit returns."""
        call, problem, data = self.call, self.problem, self.problem.data
        found = self._run()
        if not self.model.holds_at(found["parameters"]):
            found = self._run()
        warn_if_all_fixed(self.arguments, "parameter")
        status, statuses = read_statuses(found)
        nan_policy = "omit" if problem.responses else call["nan_policy"]
        warn(found, statuses, self.arguments["sigma"], data, nan_policy, problem.padding)
        result = result_of(
            found,
            data.batch,
            problem.names,
            list(call["derive"] or {}),
            status=status.reshape(data.batch),
            statuses=statuses,
            traced=self.model.is_traced,
            _labels=labels,
            _curves=self._curves(found["report_inputs"]),
        )
        if "global" in found:
            within = shared_within(self.arguments["shared"], problem.names)
            result = with_global(result, found, within, self.covariates)
        return full_output_of(result, self._residuals, data) if call["full_output"] else result
