"""Small SBML models and PEtab problems, written for a test."""

import libsbml
import pandas
import yaml

MATH = libsbml.parseL3Formula


def add(made, **fields):
    for name, value in fields.items():
        getattr(made, f"set{name}")(value)
    return made


def write_model(path, species=(), parameters=(), reactions=(), size=1, extend=None):
    """`species` are concentrations in `cell`. A reaction is its reactants, products and rate. An id
    that infix text would misread is written with `id_` before it."""
    document = libsbml.SBMLDocument(3, 2)
    model = add(document.createModel(), Id="model")
    add(model.createCompartment(), Id="cell", Size=size, SpatialDimensions=3, Constant=True)
    for sid, value in dict(species).items():
        made = add(model.createSpecies(), Id=sid, Compartment="cell", InitialConcentration=value)
        add(made, HasOnlySubstanceUnits=False, BoundaryCondition=False, Constant=False)
    for sid, value in dict(parameters).items():
        add(model.createParameter(), Id=sid, Value=value, Constant=False)
    for k, (reactants, products, rate) in enumerate(reactions):
        reaction = add(model.createReaction(), Id=f"r{k}", Reversible=False)
        for create, ids in (reaction.createReactant, reactants), (reaction.createProduct, products):
            for sid in ids.split():
                add(create(), Species=sid, Stoichiometry=1, Constant=True)
        reaction.createKineticLaw().setMath(MATH(rate))
    if extend:
        extend(model)
    path.write_text(libsbml.writeSBMLToString(document).replace(" id_", " "))
    return path


def add_event(model, trigger, priority=None, initial_value=True, **assignments):
    event = add(model.createEvent(), UseValuesFromTriggerTime=False)
    add(event.createTrigger(), Math=MATH(trigger), InitialValue=initial_value, Persistent=True)
    if priority is not None:
        event.createPriority().setMath(MATH(str(priority)))
    for sid, value in assignments.items():
        add(event.createEventAssignment(), Variable=sid, Math=MATH(value))
    return event


def write_problem(folder, version, **tables):
    """Around model.xml. Each table is given as its columns."""
    files = {}
    for name, columns in tables.items():
        pandas.DataFrame(columns).to_csv(folder / f"{name}.tsv", sep="\t", index=False)
        files[f"{name}_files"] = [f"{name}.tsv"]
    if version == 1:
        index = {"format_version": 1, "parameter_file": files.pop("parameter_files")[0]}
        index["problems"] = [files | {"sbml_files": ["model.xml"]}]
    else:
        model = {"model": {"location": "model.xml", "language": "sbml"}}
        index = files | {"format_version": "2.0.0", "model_files": model}
    (folder / "problem.yaml").write_text(yaml.safe_dump(index))
    return folder / "problem.yaml"
