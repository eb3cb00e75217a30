"""What the name of a column says: the unit of an axis, or the quantity of a signal and how to convert it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.units import HC_EV_NM

MDEG_PER_ABSORBANCE = 1000 * np.degrees(np.log(10) / 4)
"""The ellipticity is θ = ΔA ln(10)/4 radians, or 32,982 ΔA in millidegrees."""
ELLIPTICITY_PER_DELTA_EPSILON = MDEG_PER_ABSORBANCE / 10
"""[θ] = 100 θ/(c l) in deg cm²/dmol, with θ in degrees, and Δε = ΔA/(c l). So [θ] = 3298.2 Δε."""


def _word(form: str) -> str:
    return rf"(?<![a-z])({form})(?![a-z])"


_UNITS = {
    "nm": r"nm|nanomet[er]+s?",
    "meV": r"mev",
    "eV": r"ev|electron ?volts?",
    "µm": r"[uμ]m|microns?|micromet[er]+s?",
    "Å": r"å|[aå]ngstr[oö]e?ms?",
    "1/cm": r"cm\^?\(?-1|1/cm",
}
TO_EV = {"nm": (HC_EV_NM, -1), "µm": (HC_EV_NM / 1000, -1), "Å": (HC_EV_NM * 10, -1)}
TO_EV |= {"eV": (1.0, 1), "meV": (0.001, 1), "1/cm": (HC_EV_NM * 1e-7, 1)}
"""The energy is a factor times a power of the value."""
_AXIS = rf"wave ?[ln]|wellen[lz]|longueur|longitud de|lunghezza|lambda|λ|energ|{_word('wl|wave')}"
_EPSILON = rf"ε|{_word('eps(ilon)?')}"
_PER_MOLE = r"molar|mol\.|mol\^?\(?-1|/ ?\(?d?mol|(?<![a-z])m?m\^?\(?-1\W*cm|cm\^?-1\W*m?m\^?-1|1/\(?m?m[ *·]"
_DICHROISM = rf"circular|dichro|{_word('[em]?cd')}"
_DELTA = r"(δ|∆|delta) ?"
_LOGARITHM = _word(r"log(arithm)?|lg")


@dataclass(frozen=True)
class SignalQuantity:
    name: str
    kind: str
    """`absorption`, `dichroism`, or empty for what is neither."""
    form: str
    """The pattern of its names."""
    convert: Callable[[Array], Array] = np.asarray
    """To an absorbance or ε, or to millidegrees or Δε."""
    molar: bool = False


TRANSMITTANCE = SignalQuantity(
    "transmittance",
    "absorption",
    rf"transmi|durchl[aä]|% ?t(?![a-z])|(?<![a-z])t ?[(\[/]? ?%|{_word('trans')}\.?( ?[(\[]?%|$)"
    r"|^t( ?[(\[](?!k\W|°|s\W|min).*| [a-z]{4,}.*)?$",  # T, T (a.u.) and T_sample, but not T (K)
    lambda fraction_w: -np.log10(fraction_w),
)
_QUANTITIES = (
    SignalQuantity("an uncertainty", "", _word(r"(?<!\d)se|sd|std|stdev|err(or)?|deviation|uncertainty")),
    SignalQuantity(
        "molar ellipticity",
        "dichroism",
        r"(mol(ar|ecular|\.)?|residue) ?ellip|dmol|\[(θ|theta)\](?!.*mdeg)|" + _word("mre"),
        lambda theta_w: theta_w / ELLIPTICITY_PER_DELTA_EPSILON,
        molar=True,
    ),
    SignalQuantity(
        "Δε",
        "dichroism",
        rf"{_DELTA}(ε|eps|e(?![a-z]))|^d ?eps|^(?=.*({_DICHROISM})).*({_PER_MOLE})",
        molar=True,
    ),
    SignalQuantity("ellipticity", "dichroism", r"mdeg|millideg|m°"),
    SignalQuantity("ΔA", "dichroism", rf"{_DELTA}(abs|{_word('a|od')})", lambda a_w: MDEG_PER_ABSORBANCE * a_w),
    SignalQuantity(
        "ellipticity in degrees", "dichroism", r"(ellip\w*|θ|theta|cd)\W+deg(rees)?\W*$", lambda d_w: 1e3 * d_w
    ),
    SignalQuantity("dichroism", "dichroism", rf"^(?!abs|.*linear).*({_DICHROISM}|ellip|θ|theta)"),
    SignalQuantity("ln ε", "absorption", rf"{_word('ln')}.*({_EPSILON}|molar)", np.exp, molar=True),
    SignalQuantity(
        "log ε", "absorption", rf"{_LOGARITHM}.*({_EPSILON}|molar|coeff|\be\b)|logeps", lambda l_w: 10**l_w, molar=True
    ),
    SignalQuantity("absorbance", "absorption", r"log(10)?\W*(1|i0) ?/|- ?log"),
    SignalQuantity("log absorbance", "absorption", rf"{_LOGARITHM}\W*(10)?\W*(abs|a\b)", lambda l_w: 10**l_w),
    SignalQuantity("ε", "absorption", _PER_MOLE, molar=True),
    TRANSMITTANCE,
    SignalQuantity(
        "absorbance",
        "absorption",
        rf"abs(?!ci|ol)|assorb|extin[ck]|{_EPSILON}|cross|optical dens|{_word(r'o[.]?d')}|^a( ?[(\[/].*)?$",
    ),
    SignalQuantity("a reflectance", "", r"refle[ckx]|% ?r(?![a-z])|(?<![a-z])r ?[(\[]?%"),
    SignalQuantity("an emission", "", r"fluoresc(?!ein)|emission|luminesc|irradiance"),
    SignalQuantity("a detector's reading", "", rf"volt|dynode|[(\[]m?v[)\]]|{_word('h[tv]|[ad]c|counts?|scope|gain')}"),
    SignalQuantity(
        "another quantity",
        "",
        r"linear ?di|g.?(factor|value)|^(temp(erature?)?|time|t|ld|no|nr|index|pixel|point|repeat|scan)\W*([(\[].*)?$",
    ),
)
"""The first whose pattern is in a name counts, so the special stand before the general."""


def _plain(name: str) -> str:
    return re.sub("[−–]", "-", name.casefold().replace("_", " ").replace("ϵ", "ε")).strip()


def quantity_of(name: str) -> SignalQuantity | None:
    return next((quantity for quantity in _QUANTITIES if re.search(quantity.form, _plain(name))), None)


def unit_of(name: str) -> str | None:
    """The unit of an axis. After a number, as in `Ag 20 nm`, it belongs to a size or a setting."""
    text = re.sub(r"\d ?(nm|[uμ]m|m?ev|å)", "", _plain(name))
    return next((unit for unit, form in _UNITS.items() if re.search(_word(form), text)), None)


def is_bare_unit(name: str) -> bool:
    return any(re.fullmatch(rf"\W*(in )?({form})\W*", _plain(name)) for form in _UNITS.values())


def names_an_axis(name: str) -> bool:
    """By a word such as wavelength."""
    return bool(re.search(_AXIS, _plain(name)))


def is_axis(name: str) -> bool:
    """`Absorbance at λ` and `ε (1/M 1/cm)` have the word or the unit of an axis, but are signals."""
    if re.match(rf"\W*(photon )?({_AXIS})", _plain(name)):
        return True
    return (names_an_axis(name) or bool(unit_of(name))) and not quantity_of(name)


def power_of_ten(name: str) -> float:
    """The factor that `ε (10⁴ L/(mol cm))` and `ε × 10⁻⁴` both ask for. Superscripts are plain digits by now."""
    match = re.search(r"([(\[/×x*]) ?10(?:\^|\*\*)?\(?(-?[1-6])(?![\d.])", _plain(name))
    if not match:
        return 1.0
    return 10.0 ** (abs(int(match[2])) if match[1] in "×x*" else int(match[2]))


def molar_factor(name: str) -> float:
    """From the unit in a name to L/(mol cm)."""
    units = {r"(?<![a-z])mm\^?\(?-1|1/\(?mm|mmol": 1000.0, r"(?<![a-z])m\^?2\W*mol": 10.0, r"cm\^?2\W*mol": 0.001}
    return power_of_ten(name) * next((factor for form, factor in units.items() if re.search(form, _plain(name))), 1.0)
