import numpy as np
import pandas as pd
import pytest

from multilat import InputError, ciddor_index, edlen_index
from multilat.lengths.air import _saturation_pa


@pytest.mark.parametrize(("formula", "column"), [(ciddor_index, "n_ciddor"), (edlen_index, "n_modified_edlen")])
def test_the_index_matches_the_table_of_nist(formula, column, published):
    table = pd.read_csv(published / "standards" / "air-index-nist.csv")
    index = formula(table.t_degC, 10 * table.p_kPa, table.rh_percent, wavelength_nm=table.vacuum_wavelength_nm)
    assert index == pytest.approx(table[column].to_numpy(), abs=1e-9)


@pytest.mark.parametrize(("conditions", "unit"), [((293.15, 1013, 50), "°C"), ((20, 101325, 50), "hPa")])
def test_another_unit_is_refused(conditions, unit):
    with pytest.raises(InputError, match=f"Give it in {unit}"):
        ciddor_index(*conditions)


@pytest.mark.parametrize("formula", [ciddor_index, edlen_index])
def test_the_default_light_is_that_of_a_helium_neon_laser(formula):
    assert formula(20, 1013.25, 50) == formula(20, 1013.25, 50, wavelength_nm=632.99)


def test_carbon_dioxide_raises_the_refractivity_as_ciddor_gives_it():
    def refractivity(**content):
        return ciddor_index(20, 1013.25, 0, **content) - 1

    for content in (0, 2000):  # his equation 2 has 0.534e-6 for each µmol/mol above 450
        gain = refractivity(co2_umol_per_mol=content) / refractivity() - 1
        assert gain == pytest.approx(0.534e-6 * (content - 450), rel=1e-5)
    with pytest.raises(InputError):
        refractivity(co2_umol_per_mol=2001)


def test_the_vapour_pressure_matches_the_check_values_of_iapws():
    """IAPWS-IF97, table 35."""
    assert _saturation_pa(np.array([300, 500, 600])) == pytest.approx([3536.58941, 2638897.76, 12344314.6], rel=5e-9)
