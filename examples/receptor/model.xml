<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="receptor">
    <listOfCompartments>
      <compartment id="cell" size="2"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="idle" compartment="cell" initialConcentration="1"/>
      <species id="active" compartment="cell" initialConcentration="0"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="ligand" value="1"/>
      <parameter id="k_basal" value="0.05"/>
      <parameter id="k_on" value="0.4"/>
      <parameter id="k_off" value="0.3"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="activation" reversible="false">
        <listOfReactants><speciesReference species="idle"/></listOfReactants>
        <listOfProducts><speciesReference species="active"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>cell</ci><ci>idle</ci>
              <apply><plus/><ci>k_basal</ci><apply><times/><ci>k_on</ci><ci>ligand</ci></apply></apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="relaxation" reversible="false">
        <listOfReactants><speciesReference species="active"/></listOfReactants>
        <listOfProducts><speciesReference species="idle"/></listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>cell</ci><ci>k_off</ci><ci>active</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
