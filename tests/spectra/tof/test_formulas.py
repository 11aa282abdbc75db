from ionnose.spectra.tof.formulas import candidates
from ionnose.spectra.tof.ions import exact_mz


def test_exact_masses_and_formulas():
    assert [round(exact_mz(ion), 5) for ion in ("H3[18O]+", "C2[13C]H7O+", "C6H5I2+")] == [
        21.02209,
        60.0525,
        330.84752,
    ]
    assert candidates(79.0385)[0].formula == "C2H7O3+"
    assert candidates(89.0597)[0].name == "ethyl acetate, acetoin, butyric acid"


def test_the_isotopes_decide_between_close_formulas():
    between = (exact_mz("C8H9O2+") + exact_mz("C5H13O2S+")) / 2

    def best(carbons, sulfurs):
        return candidates(between, lambda above: 0.0108 * carbons if above < 1.5 else 0.045 * sulfurs + 1e-3)[
            0
        ].formula

    assert (best(8, 0), best(5, 1)) == ("C8H9O2+", "C5H13O2S+")
