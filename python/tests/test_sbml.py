"""SBML models against their closed forms."""

import libsbml
import numpy as np
import pytest
import superlin
import superlin.sbml
from biology import MATH, add, add_event, write_model

T = np.linspace(0, 4, 9)


@pytest.fixture
def load(tmp_path):
    return lambda *parts, **more: superlin.sbml.load(
        write_model(tmp_path / "m.xml", *parts, **more)
    )


def decay(load, extend=None):
    return load({"A": 3, "B": 0}, {"k": 0.7}, [("A", "B B", "cell*k*A")], size=2, extend=extend)


def test_a_species_is_a_concentration_unless_its_amount_is_asked_for(load):
    found = decay(load).simulate(T, amounts=["B"])
    assert found["A"] == pytest.approx(3 * np.exp(-0.7 * T))
    assert found["B"] == pytest.approx(-12 * np.expm1(-0.7 * T))
    assert found["r0"] == pytest.approx(2 * 0.7 * found["A"])


def test_parameters_replace_the_files(load):
    assert decay(load).simulate(T, parameters={"k": 2})["A"] == pytest.approx(3 * np.exp(-2 * T))
    with pytest.raises(ValueError, match="'kk'"):
        decay(load).simulate(T, parameters={"kk": 2})


def test_the_formula_is_fitted_like_any_other(load):
    formula = decay(load).formula + "\ny = A"
    assert superlin.curve_fit(formula, {"t": T}, 3 * np.exp(-1.3 * T), [1]).popt == pytest.approx(
        1.3
    )


def test_a_growing_compartment_dilutes(load):
    def grow(model):
        model.getCompartment(0).setConstant(False)
        add(model.createRateRule(), Variable="cell", Math=MATH("0.5"))

    found = decay(load, grow).simulate(T)
    assert found["A"] == pytest.approx(6 * np.exp(-0.7 * T) / (2 + 0.5 * T))


def test_rules_functions_and_initial_assignments(load):
    def extend(model):
        add(model.createFunctionDefinition(), Id="f", Math=MATH("lambda(k, x, k*x^2)"))
        add(model.createParameter(), Id="p", Constant=False)
        add(model.createAssignmentRule(), Variable="p", Math=MATH("f(A, time) + log10(100)"))
        add(model.createInitialAssignment(), Symbol="A", Math=MATH("f(2, k) + 1"))

    found = decay(load, extend).simulate(T[:1] + 1, parameters={"k": 1})
    assert found["p"] == pytest.approx(3 / np.e + 2)


@pytest.mark.parametrize("sid", "time t gamma set dose pi exp if e start for _x".split())
def test_an_id_is_text(load, sid):
    as_species = load({sid: 3}, {"k": 0.7}, [(sid, "", f"k*id_{sid}*time")])
    assert as_species.simulate(T)[sid] == pytest.approx(3 * np.exp(-0.35 * T**2))
    as_parameter = load({"A": 3}, {sid: 0.7}, [("A", "", f"id_{sid}*A*time")])
    assert as_parameter.simulate(T, parameters={sid: 2})["A"] == pytest.approx(3 * np.exp(-(T**2)))


def test_events_at_a_time_and_at_a_threshold(load):
    def extend(model):
        add_event(model, "A < 1", A="3")
        add_event(model, "time >= 2", B="100")

    found = decay(load, extend).simulate(T)
    assert found["A"] == pytest.approx(3 * np.exp(-0.7 * (T % (np.log(3) / 0.7))))
    assert found["B"][T == 2] == pytest.approx(100)


@pytest.mark.parametrize(("initial_value", "first"), [(False, 5), (True, 3)])
def test_a_trigger_that_holds_at_the_start(load, initial_value, first):
    model = decay(load, lambda own: add_event(own, "k > 0", None, initial_value, A="5"))
    assert model.simulate(T)["A"] == pytest.approx(first * np.exp(-0.7 * T))


@pytest.mark.parametrize(("priority", "value"), [(0, 7), (2, 8)])
def test_events_of_one_instant_go_by_priority(load, priority, value):
    def extend(model):
        add_event(model, "time > 1", priority, x="x + 1")
        add_event(model, "time > 1", 1, x="2*x")

    assert load({}, {"x": 3}, extend=extend).simulate([0, 2])["x"] == pytest.approx([3, value])


def fast(model):
    model.getSBMLDocument().setLevelAndVersion(3, 1, False)
    model.getReaction(0).setFast(True)


def submodel(model):
    model.getSBMLDocument().enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
    model.getSBMLDocument().setPackageRequired("comp", True)
    add(model.getSBMLDocument().getPlugin("comp").createModelDefinition(), Id="inner")
    add(model.getPlugin("comp").createSubmodel(), Id="part", ModelRef="inner")


UNSUPPORTED = {
    "delay function": lambda own: own.getReaction(0).getKineticLaw().setMath(MATH("delay(A, 1)")),
    "delay of": lambda own: add_event(own, "A < 1", A="3").createDelay().setMath(MATH("1")),
    "algebraic": lambda own: own.createAlgebraicRule().setMath(MATH("k - A")),
    "fast": fast,
    "comp": submodel,
}


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_what_is_not_supported_is_refused_by_name(load, name):
    with pytest.raises(NotImplementedError, match=name):
        decay(load, UNSUPPORTED[name])


def test_bad_files_and_failed_integrations_say_why(load, tmp_path):
    with pytest.raises(FileNotFoundError):
        superlin.sbml.load(tmp_path / "none.xml")
    (tmp_path / "bad.xml").write_text("<sbml")
    with pytest.raises(ValueError, match="bad.xml"):
        superlin.sbml.load(tmp_path / "bad.xml")
    with pytest.raises(RuntimeError, match="simulation failed"):
        load({"A": 1}, {}, [("", "A", "A^2")]).simulate(T)
