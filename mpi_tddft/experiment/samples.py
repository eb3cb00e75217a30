"""Which of a file's curves is meant."""

import logging
import re

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.quantities import TRANSMITTANCE
from mpi_tddft.experiment.traces import Trace

log = logging.getLogger("mpi_tddft")

_BASELINE = (
    r"base ?line|blank|blanc|background|basislinie|leerwert|^(100|0) ?% ?t$"
    r"|(?<![a-z])(?<!in )(ref|referen(ce|z)|dark|solvent|buffer|zero|bkg|bg)(?![a-z])"
)
_CORRECTED = r"corr|korr|subtr|minus|with|after|\bvs"
"""`Baseline corrected` is a sample, as is `Ag in buffer`."""
_REPEAT = r"(?<![a-z])(repeat|replicate|rep)\W*\d[^\s,]*"
_FRAGMENT = 0.1
"""A curve with less than this share of the longest one's points is a summary, or a scan that was stopped."""
_MOST_LISTED = 20


def choose_traces(traces: list[Trace], kind: str, sample: str | int | None) -> list[Trace]:
    """One curve, or the repeats of one. The curves that can be of this kind are numbered from 1."""
    fitting = [trace for trace in traces if trace.quantity is None or trace.quantity.kind == kind]
    if sample is not None:
        return _asked_for(traces, fitting, kind, sample)

    spectra = [trace for trace in fitting if not _is_peak_list(trace)] or fitting
    longest = max((trace.length for trace in spectra), default=0)
    whole = [trace for trace in spectra if trace.length >= _FRAGMENT * longest]
    samples = [trace for trace in whole if not _is_baseline(trace)]
    # Beside a named quantity or a detector's counts, a column without a known name could be anything.
    telling = any(trace.quantity and trace.quantity.kind and not _is_baseline(trace) for trace in traces)
    peers = [trace for trace in samples or whole if trace.quantity or not telling]
    if not peers:
        raise InputError(f"{traces[0].sheet.path} holds nothing that is named as {kind}. {_choices(traces, fitting)}")
    peers = [trace for trace in peers if trace.quantity or trace.signal > trace.axis] or peers
    # A sample that is given both ways is taken as an absorbance: a bare T may also be a temperature.
    direct = {(trace.titles, trace.axis) for trace in peers if trace.quantity is not TRANSMITTANCE}
    peers = [
        trace
        for trace in peers
        if trace.quantity is not TRANSMITTANCE or (trace.titles, trace.axis) not in direct or not _is_bare(trace)
    ]
    chosen = _with_repeats(peers)
    path = traces[0].sheet.path
    if not samples:
        log.warning("%s: %r is taken, although its name is that of a baseline", path, chosen[0].label)
    if len(peers) > len(chosen):
        log.warning("%s holds several spectra, and %r is taken. %s", path, chosen[0].label, _choices([], fitting))
    return chosen


def _is_peak_list(trace: Trace) -> bool:
    return any(re.match(r"peaks?\b", part, re.IGNORECASE) for part in (*trace.titles, *trace.sheet.names))


def _is_bare(trace: Trace) -> bool:
    return bool(re.fullmatch(r"\W*(t|transmi\w+)\W*", trace.name, re.IGNORECASE))


def _is_baseline(trace: Trace) -> bool:
    parts = [part.casefold() for part in (*trace.titles, trace.name)]
    return any(re.search(_BASELINE, part) and not re.search(_CORRECTED, part) for part in parts)


def _with_repeats(traces: list[Trace]) -> list[Trace]:
    """The first curve, and those whose labels differ from its own only in the number of a repeat."""
    labels = [re.sub(_REPEAT, "\0", trace.label, flags=re.IGNORECASE) for trace in traces]
    if "\0" not in labels[0]:
        return traces[:1]
    return [trace for trace, label in zip(traces, labels, strict=True) if label == labels[0]]


def _asked_for(traces: list[Trace], fitting: list[Trace], kind: str, sample: str | int) -> list[Trace]:
    """A whole name counts before a number, and a number before a part of a name."""
    path = traces[0].sheet.path
    word = str(sample).strip().casefold()
    found = [trace for trace in fitting if word in map(str.casefold, (trace.label, trace.name, *trace.titles))]
    if re.fullmatch(r"[-+]?\d{1,9}", word):
        if 1 <= int(word) <= len(fitting) and not (found and isinstance(sample, str)):
            return [fitting[int(word) - 1]]
    elif not found:
        found = [trace for trace in traces if word in (trace.label.casefold(), trace.name.casefold())]
        found = found or [trace for trace in fitting if word in trace.label.casefold()]
    if not word or not found or len(_with_repeats(found)) < len(found):
        count = "several spectra" if word and found else f"no {kind} spectrum"
        raise InputError(f"{path} has {count} that {sample!r} could mean. {_choices(traces, fitting)}")
    return found


def _choices(traces: list[Trace], fitting: list[Trace]) -> str:
    numbered = [f"{n}: {trace.label!r}" for n, trace in enumerate(fitting, 1)]
    others = [f"{trace.label!r} ({trace.quantity.name})" for trace in traces if trace.quantity and trace not in fitting]
    sentences = [f"Choose with --sample, by number or name: {_listed(numbered)}"] if numbered else []
    if others:
        sentences.append(f"It has {_listed(others)}: check --kind, or give --sample that name to take it as it stands")
    return ". ".join(sentences)


def _listed(entries: list[str]) -> str:
    more = f"; and {len(entries) - _MOST_LISTED} more" if len(entries) > _MOST_LISTED else ""
    return "; ".join(entries[:_MOST_LISTED]) + more
