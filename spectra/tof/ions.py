"""Exact masses, and the ions that proton transfer commonly makes."""

import re
from collections.abc import Mapping

# Masses in Da.
ELECTRON = 0.00054858
ISOTOPES = {
    "H": 1.00782503207, "C": 12.0, "N": 14.0030740048, "O": 15.99491461956, "S": 31.972071, "I": 126.904473,
    "[13C]": 13.0033548378, "[15N]": 15.0001088982, "[18O]": 17.999161,
}  # fmt: skip


def exact_mz(formula: str) -> float:
    """Return the m/z of a singly charged cation, written like ``C2[13C]H7O+``."""
    atoms = re.findall(r"(\[\d+[A-Z]\]|[A-Z])(\d*)", formula)
    return sum(ISOTOPES[atom] * int(count or 1) for atom, count in atoms) - ELECTRON


PRIMARY_ISOTOPE_MZ = exact_mz("H3[18O]+")

SOURCE_IONS: Mapping[str, str] = {
    "NH4+": "ammonia",
    "H3O+": "hydronium",
    "H3[18O]+": "hydronium isotope",
    "HN2+": "protonated nitrogen",
    "NO+": "nitrosonium",
    "[15N]O+": "nitrosonium isotope",
    "O2+": "dioxygenyl",
    "O[18O]+": "dioxygenyl isotope",
    "H5O2+": "water dimer",
    "H5O[18O]+": "water dimer isotope",
    "NO2+": "nitronium",
    "H7O3+": "water trimer",
    "H7O2[18O]+": "water trimer isotope",
    "H9O4+": "water tetramer",
    "C6H5I+": "diiodobenzene fragment",
    "C6H6I+": "iodobenzene",
    "C6H5I2+": "diiodobenzene",
}
"""Ions of the source and of its mass marker, which are there with or without a sample."""

VOLATILES: Mapping[str, str] = {
    "CH3O+": "formaldehyde",
    "CH5O+": "methanol",
    "H3S+": "hydrogen sulfide",
    "C3H5+": "alcohol fragment",
    "C2H4N+": "acetonitrile",
    "C2H3O+": "acetyl fragment",
    "C3H7+": "propanol fragment",
    "CHO2+": "carbon dioxide",
    "C2H5O+": "acetaldehyde",
    "CH3O2+": "formic acid",
    "C2H7O+": "ethanol",
    "C[13C]H7O+": "ethanol isotope",
    "CH5S+": "methanethiol",
    "C3H5O+": "acrolein, propanoyl fragment",
    "C4H9+": "butanol fragment",
    "C3H7O+": "acetone, propanal",
    "C2[13C]H7O+": "acetone isotope",
    "C2H5O2+": "acetic acid",
    "C2H7S+": "dimethyl sulfide",
    "C2H9O2+": "ethanol with water",
    "C5H7+": "isoprene fragment",
    "C5H9+": "isoprene",
    "C4H7O+": "butenone, acetoin fragment",
    "C5H11+": "isoamyl alcohol fragment",
    "C4H9O+": "butanone, methylpropanal",
    "C3H7O2+": "propanoic acid, methyl acetate",
    "C4H11O+": "ethanol dimer less water",
    "C3H9O2+": "acetone with water",
    "C2H7O3+": "acetic acid with water",
    "C6H7+": "benzene",
    "C6H9+": "monoterpene fragment",
    "C6H11+": "hexanal fragment",
    "C6H13+": "hexanol fragment",
    "C4H7O2+": "diacetyl",
    "C5H11O+": "methylbutanal, pentanone",
    "C4H9O2+": "ethyl acetate, acetoin, butyric acid",
    "C4H11O2+": "butanediol",
    "C7H9+": "toluene",
    "C4H13O2+": "ethanol dimer",
    "C2H7S2+": "dimethyl disulfide",
    "C6H7O+": "phenol",
    "C7H11+": "terpene fragment",
    "C5H5O2+": "furfural",
    "C7H13+": "heptanal fragment",
    "C5H9O2+": "pentanedione",
    "C6H13O+": "hexanal",
    "C8H9+": "phenylethanol fragment",
    "C7H7O+": "benzaldehyde",
    "C8H11+": "xylene",
    "C8H13+": "terpene fragment",
    "C8H15+": "octanal fragment",
    "C6H13O2+": "ethyl butanoate",
    "C9H13+": "trimethylbenzene",
    "C7H15O2+": "isoamyl acetate",
    "C10H17+": "monoterpenes",
    "C8H17O2+": "ethyl hexanoate",
    "C9H11O2+": "vinylguaiacol",
    "C10H13O2+": "phenylethyl acetate",
    "C10H21O2+": "ethyl octanoate",
    "C12H25O2+": "ethyl decanoate",
    "C15H25+": "sesquiterpenes",
}
"""Common in fermentation, breath and room air. A name is a suggestion: isomers share their mass."""

KNOWN_IONS = {**SOURCE_IONS, **VOLATILES}
