"""Telling a method that we lack from a misspelt name."""

import re
from collections.abc import Iterable

_RANGE_SEPARATED = "range-separated hybrids"
_HYBRID = "hybrid functionals"
_META = "meta-GGAs"
_DISPERSION = "van der Waals functionals and dispersion corrections"

_FAMILIES = {
    "double hybrids": r"(MPW|RO|W)?B?2(GP)?PLYP.*|DSD.*|XYG.*|PWPB95.*|.*(DH|QIDH)",
    _RANGE_SEPARATED: r"(CAM|LC|LRC.|HSE|HISS|RSH|OTRSH|SRSH|WB97|WPBE|OMEGAB97|BNL).*",
    _DISPERSION: r".*(VDW|VV10|VANDERWAALS).*|.+(D[234](BJ|0|M)?|TS|MBD|XDM)|(PBE|BLYP|BP86|B97|DFT|LDA)D|D[234]"
    r"|.+3C|OPT(B8[68]B?|PBE)|DRSLL|LMKLL|KBM|C09|DF[12]|BEEF",
    _HYBRID: r"B3.*|BH(AND|H)?H?LYP|.*PBE(SOL)?0.*|PBEH.*|(PBE|MPW|B)[13].+|APFD?|.*HYBRID.*",
    _META: r"M(ETA)?GGA|T?B?MBJ(LDA)?|(R2?|REV)?SCAN",
    "Hartree-Fock and exact exchange": r"(TD|R|U|RO)?(HF|HARTREEFOCK|EXX)|.*EXACTEXCHANGE|OEP.*|KLI|CIS|SX|.*SIC",
    "GW and the Bethe-Salpeter equation": r"(EV|QS|QP|SC)?G0?W0?.*|.*BSE|BETHESALPETER.*|COHSEX",
    "correlated wavefunction methods": r"(SCS|SOS|RI)?MP[234]|(EOM|LR)?CC(SDT?|[23])|CISD|FCI|ADC[23]|CAS(SCF|PT2)",
    "semi-empirical methods": r"(TD|SCC)?DFTB.*|.*XTB|STDA|STDDFT|AM1|PM[367]|Z?INDOS?",
    "model potentials other than GLLB-SC": r"LB(94|ALPHA)|SAOP|GLLB",
    "long-range and non-adiabatic kernels": r"LRC|BOOTSTRAP|NANOQUANTA|JGM|VK|VIGNALEKOHN|RALDA|RAPBE",
}
"""By their names in capitals, without punctuation. The first that fits counts. libxc's own list adds to these."""


def bare(name: str) -> str:
    """A name in capitals, without punctuation: ωB97X-D is WB97XD."""
    return re.sub(r"[^A-Z0-9]", "", name.replace("ω", "w").replace("²", "2").upper())


def family_by_name(name: str) -> str | None:
    """The kind of method that we lack, in the plural, if the name is that of one."""
    return next((family for family, names in _FAMILIES.items() if re.fullmatch(names, bare(name))), None)


def family_in_libxc(parts: Iterable[str]) -> str | None:
    """The same for a functional that is made of these of libxc's. Its exchange decides."""
    exchange = [part for part in parts if "_C_" not in part]
    if any(part.startswith("HYB_") for part in exchange):
        return _HYBRID
    return _META if any(part.startswith("MGGA_") for part in exchange) else None
