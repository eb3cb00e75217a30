"""Every term that the code has."""

from pkgutil import resolve_name

from mpi_tddft.terms.term import Model, Term

TERMS = [
    "hartree:Hartree",
    "xc:ExchangeCorrelation",
    "static_field:StaticField",
    "hubbard:Hubbard",
    "medium:Medium",
    "gllb:GllbSc",
]
"""As file:class."""


def terms_of(model: Model) -> list[Term]:
    """Those that apply."""
    classes = [resolve_name(f"mpi_tddft.terms.{name}") for name in TERMS]
    return [term(model) for term in classes if term.applies(model) and (model.interacting or term.changes_drives)]
