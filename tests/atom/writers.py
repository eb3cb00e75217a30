"""A generated pseudopotential as the text of each file format."""

import numpy as np
from ase.data import atomic_numbers
from pyscf.pbc.gto import pseudo as pseudo_library
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag
from scipy.special import erf, gamma

from mpi_tddft.atom.pseudopotential import GRID

RADII = 4e-4 * np.expm1(0.0125 * np.arange(1, 921))
CARBON_SHELLS = "2s 2.00  r= 1.50/2p 2.00  r= 1.50/3d 0.00  r= 1.50/4f 0.00  r= 1.50/"


def rows(values_r):
    words = [f"{value:20.11E}" for value in values_r]
    return "".join("".join(words[start : start + 4]) + "\n" for start in range(0, len(words), 4))


def sampled(values_r):
    return CubicSpline(GRID.radii_r, values_r)(RADII)


def psf_text(pseudo, shells=CARBON_SHELLS, ups=0, density_r=None):
    ionic_lr = pseudo.ionic.ionic_lr
    text = f" {pseudo.element:>2} pb {'rel' if ups else 'nrl'} pcec\n ATM3 01-JAN-20 Troullier-Martins\n {shells}\n"
    text += f"{len(ionic_lr):4d}{ups:3d}{len(RADII):5d}  0.4E-03  0.125E-01  {pseudo.valence:.6f}\n"
    text += " Radial grid follows\n" + rows(RADII)
    for l, ionic_r in enumerate(ionic_lr):
        text += f" Down Pseudopotential follows (l on next line)\n  {l}\n" + rows(2 * RADII * sampled(ionic_r))
    for l in range(1, ups + 1):
        text += f" Up Pseudopotential follows (l on next line)\n  {l}\n" + rows(RADII * np.exp(-(RADII**2)))
    valence_r = pseudo.density.electrons_r if density_r is None else density_r
    for title, values_r in (("Core", pseudo.core.electrons_r), ("Valence", valence_r)):
        text += f" {title} charge follows\n" + rows(4 * np.pi * RADII**2 * sampled(values_r))
    return text


def _projectors(separable, spin_orbit):
    """As l, j, energy and β. With spin-orbit, the two j differ in a way that their average undoes."""
    for l, shape_r, energy in zip(separable.l_R, separable.shapes_Rr, separable.energies_R, strict=True):
        beta_r = sampled(shape_r / GRID.radii_r ** (l + 1)) * RADII**l
        for j, split in ((l + 0.5, l), (l - 0.5, -l - 1))[: 2 if spin_orbit and l else 1]:
            yield l, j, energy * (1 + 0.05 * split * spin_orbit), beta_r


def psml_text(pseudo, separable=None, spin_orbit=False, power=0):
    """With r^power times the projectors where a separable form is given, and else with semilocal potentials."""

    def function(values_r):
        return f"<radfunc><data>\n{rows(values_r)}</data></radfunc>"

    text = f"""<?xml version="1.0" encoding="UTF-8" ?>
<psml version="1.1" energy_unit="hartree" length_unit="bohr" xmlns="http://esl.cecam.org/PSML/ns/1.1">
<pseudo-atom-spec atomic-number="{atomic_numbers[pseudo.element]}" z-pseudo="{pseudo.valence:g}" relativity="no"
 core-corrections="yes"><exchange-correlation><libxc-info><functional id="101"/><functional id="130"/></libxc-info>
</exchange-correlation></pseudo-atom-spec>
<grid npts="{len(RADII)}"><grid-data>\n{rows(RADII)}</grid-data></grid>
<valence-charge>{function(4 * np.pi * sampled(pseudo.density.electrons_r))}</valence-charge>
<pseudocore-charge>{function(4 * np.pi * sampled(pseudo.core.electrons_r))}</pseudocore-charge>
"""
    if separable is None:
        text += '<semilocal-potentials set="non_relativistic">\n'
        for letter, ionic_r in zip("spdf", pseudo.ionic.ionic_lr, strict=True):
            text += f'<slps l="{letter}">{function(sampled(ionic_r))}</slps>\n'
        return text + "</semilocal-potentials>\n</psml>\n"
    text += f"<local-potential>{function(sampled(separable.local_r))}</local-potential>\n"
    text += f'<nonlocal-projectors set="{"lj" if spin_orbit else "non_relativistic"}">\n'
    for l, j, energy, beta_r in _projectors(separable, spin_orbit):
        text += f'<proj l="{"spdf"[l]}" j="{j}" ekb="{energy:.12f}">{function(beta_r * RADII**power)}</proj>\n'
    return text + "</nonlocal-projectors>\n</psml>\n"


def upf_text(pseudo, separable, version=2, spin_orbit=False):
    """Without wavefunctions. The projectors of each l and j are mixed, so that D is not diagonal."""
    l_R, j_R, energies_R, betas_Rr = map(np.array, zip(*_projectors(separable, spin_orbit), strict=True))
    count = len(l_R)
    mixing_RR = np.eye(count) + 0.3 * np.triu((l_R[:, None] == l_R) & (j_R[:, None] == j_R), 1)
    inverse_RR = np.linalg.inv(mixing_RR)
    betas_Rr, strengths_RR = mixing_RR @ betas_Rr * RADII, inverse_RR.T @ np.diag(2 * energies_R) @ inverse_RR
    text = "<PP_INFO>\n &input title='free <text>' /\n</PP_INFO>\n"
    if version == 2:
        text += f"""<PP_HEADER author="A & B" element="{pseudo.element:>2}" pseudo_type="NC" is_ultrasoft="F" is_paw="F"
 has_so="{spin_orbit}" core_correction=".true." functional=" SLA  PW   PBX  PBC" z_valence="{pseudo.valence}"
 number_of_proj="{count}"/>\n"""
        projectors = "".join(
            f'<PP_BETA.{n + 1} angular_momentum="{l_R[n]}">\n{rows(betas_Rr[n])}</PP_BETA.{n + 1}>\n'
            for n in range(count)
        )
        strengths = rows(strengths_RR.ravel())
        extra = "".join(f'<PP_RELBETA.{n + 1} jjj="{j}"/>\n' for n, j in enumerate(j_R))
        extra = f"<PP_SPIN_ORB>\n{extra}</PP_SPIN_ORB>\n"
    else:
        text += f"""<PP_HEADER>\n 0 Version Number\n {pseudo.element} Element\n NC Norm - Conserving pseudopotential
 T Nonlinear Core Correction\n SLA PW PBE PBE PBE Exchange-Correlation functional\n {pseudo.valence} Z valence
 0.0 Total energy\n 0.0 0.0 Suggested cutoff\n 3 Max angular momentum\n {len(RADII)} Number of points in mesh
 0 {count} Number of Wavefunctions, Number of Projectors\n</PP_HEADER>\n"""
        projectors = "".join(
            f"<PP_BETA>\n {n + 1} {l_R[n]} Beta L\n 800\n{rows(betas_Rr[n, :800])} 1.5 1.5\n 2S\n</PP_BETA>\n"
            for n in range(count)
        )
        entries = [f"{a + 1} {b + 1} {strengths_RR[a, b]:.12E}\n" for a, b in np.argwhere(np.triu(strengths_RR))]
        strengths = f"{len(entries)} Number of nonzero Dij\n" + "".join(entries)
        extra = "".join(f"{l} {j * spin_orbit}\n" for l, j in zip(l_R, j_R, strict=True))
        extra = f"<PP_ADDINFO>\n{extra} -7.0 100.0 6.0 0.0125\n</PP_ADDINFO>\n"
    text += f"""<PP_MESH><PP_R>\n{rows(RADII)}</PP_R></PP_MESH>
<PP_NLCC>\n{rows(sampled(pseudo.core.electrons_r))}</PP_NLCC>
<PP_LOCAL>\n{rows(2 * sampled(separable.local_r))}</PP_LOCAL>
<PP_NONLOCAL>\n{projectors}<PP_DIJ>\n{strengths}</PP_DIJ>\n</PP_NONLOCAL>
<PP_RHOATOM>\n{rows(4 * np.pi * RADII**2 * sampled(pseudo.density.electrons_r))}</PP_RHOATOM>
{extra}"""
    return f'<UPF version="2.0.1">\n{text}</UPF>\n' if version == 2 else text


def old_psml_text(pseudo, separable, spin_orbit=False):
    """Version 0.8 as ONCVPSP writes it: a header, an operator around tables of rβ, and j = 0 for s."""
    text = psml_text(pseudo, separable, spin_orbit, power=1)
    for new, old in (
        ('version="1.1"', 'version="0.8"'),
        ("pseudo-atom-spec", "header"),
        ("<local-potential>", '<pseudopotential-operator version="0.1" energy_unit="hartree"><local-potential>'),
        ("</nonlocal-projectors>", "</projectors></pseudopotential-operator>"),
        ("nonlocal-projectors", "projectors"),
        ('l="s" j="0.5"', 'l="s" j="0.0"'),
    ):
        text = text.replace(new, old)
    return text


def analytic_upf_text(element, valence, local_r, betas, strengths_RR, radii_r, header='functional="PZ"', notes=""):
    """From V and (l, β) in hartree, with neither wavefunctions nor a density."""
    projectors = "".join(
        f'<PP_BETA.{n} angular_momentum="{l}">\n{rows(radii_r * beta_r)}</PP_BETA.{n}>\n'
        for n, (l, beta_r) in enumerate(betas, 1)
    )
    return f"""<UPF version="2.0.1">\n<PP_INFO>\n{notes}\n</PP_INFO>
<PP_HEADER element="{element}" pseudo_type="NC" relativistic="no" core_correction="F" z_valence="{valence}"
 number_of_proj="{len(betas)}" {header}/>
<PP_MESH><PP_R>\n{rows(radii_r)}</PP_R></PP_MESH>\n<PP_LOCAL>\n{rows(2 * local_r)}</PP_LOCAL>
<PP_NONLOCAL>\n{projectors}<PP_DIJ>\n{rows(2 * np.ravel(strengths_RR))}</PP_DIJ>\n</PP_NONLOCAL>\n</UPF>\n"""


def hgh_tables(element, name="gth-pade", radii_r=RADII):
    """The valence, V, each (l, β) and D of Hartwigsen, Goedecker and Hutter's form, with PySCF's parameters."""
    electrons_l, width, _, coefficients, _, *channels = pseudo_library.load(name, element)
    valence = sum(electrons_l)
    square_r = (radii_r / width) ** 2
    polynomial_r = sum(coefficient * square_r**n for n, coefficient in enumerate(coefficients))
    local_r = -valence * erf(np.sqrt(square_r / 2)) / radii_r + np.exp(-square_r / 2) * polynomial_r
    betas = []
    for l, (width, count, _) in enumerate(channels):
        for power in range(l, l + 2 * count, 2):
            norm = np.sqrt(2 / gamma(power + 1.5) / width**3)
            betas.append((l, norm * (radii_r / width) ** power * np.exp(-((radii_r / width) ** 2) / 2)))
    strengths_RR = block_diag(np.zeros((0, 0)), *(matrix for _, count, matrix in channels if count))
    return valence, local_r, betas, strengths_RR, radii_r
