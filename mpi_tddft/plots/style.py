"""The look of pictures: ours, but for what a user's matplotlib style sets."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi_tddft.errors import InputError
from mpi_tddft.text import read_text

Style = str | Path | Mapping[str, Any]

_OURS = {
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 200,
    "text.color": "black",
    "pdf.fonttype": 42,  # text stays editable
    "svg.fonttype": "none",
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.minor.visible": True,
}
PAPER = {
    "font.size": 8,
    "lines.linewidth": 1.0,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.minor.width": 0.4,
    "ytick.minor.width": 0.4,
    "savefig.dpi": 600,
}
"""The style `paper`, for a figure that is printed at its own size in a journal's column."""
_chosen: ContextVar[Mapping[str, Any] | None] = ContextVar("style", default=None)


def setting(key: str) -> Any:
    """One of matplotlib's settings, from the style in force or else ours. None where neither has it."""
    return (_chosen.get() or {}).get(key, _OURS.get(key))


def read_style(style: Style | None) -> dict[str, Any]:
    """The settings that a style states. It is `paper`, one of matplotlib's names, a file, or a mapping."""
    if not style or style == "default":
        return {}
    if style == "paper":
        return dict(PAPER)
    import matplotlib
    from matplotlib.style import available, library

    stated: Any
    try:
        if isinstance(style, Mapping):
            stated = matplotlib.RcParams(style)
        elif str(style) in library:
            stated = library[str(style)]
        elif os.path.isfile(style):
            with TemporaryDirectory() as folder:  # matplotlib reads plain UTF-8 alone
                (copy := Path(folder, Path(style).name)).write_text(read_text(style), encoding="utf-8")
                stated = matplotlib.rc_params_from_file(copy, fail_on_error=True, use_default_template=False)
        else:
            raise InputError(f"the style {str(style)!r} is no file, and none of paper, {', '.join(available)}")
    except (KeyError, ValueError, OSError) as error:
        raise InputError(f"cannot use the style: {error}") from None
    if not stated:
        raise InputError(f"the style {style} sets nothing. It needs lines such as `font.size: 8`")
    return dict(stated)


@contextmanager
def styled(settings: Mapping[str, Any]) -> Iterator[None]:
    """Draw and save within the block."""
    from matplotlib import rc_context

    token = _chosen.set(settings)
    try:
        with rc_context(dict(settings)):  # type: ignore[arg-type]
            yield
    finally:
        _chosen.reset(token)
