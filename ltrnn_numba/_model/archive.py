"""The saved form of a model. ``docs/files.md`` describes it."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.arrays import claimed_by
from .._base.atomic import Check, write_bytes
from .._base.checks import check_indices, check_shape
from .._base.labels import MODEL_HEADER, Labels, Origin
from .._base.stored import Arrays, Fields, folder, require
from .._data.kinds.library import ByPosition
from .._data.scale import Scale
from .._ring.report import METHODS, STATUSES, PathPoint, Report, Step
from .._ring.term import Ring
from .._types import Shape
from .by_kind import ByKind
from .calibration import Calibration
from .codings import Coding, ComplexParts, Corrected, Lookup, Mirror, Subtensor
from .errors import ColumnFacts, Error
from .labelled import LabelledAxis
from .migrations import MIGRATIONS
from .parameters import flattened, unflattened
from .parts import Choices, Parts, SummaryFacts
from .posterior import sampled_among
from .terms.cores import Cores
from .terms.protocol import Term
from .terms.rescaled import Rescaled
from .terms.tabulated import Tabulated

VERSION = 4
# `write` compresses nothing, and a model that was zipped afterwards expands by less than this.
_MOST_EXPANSION, _SMALL_ANYWAY = 20, 2**25
_TERMS: dict[str, type[Term]] = {term.tag: term for term in (Ring, Tabulated, Cores, Rescaled)}
_CODINGS: dict[str, type[Coding]] = {
    coding.tag: coding for coding in (ByKind, ComplexParts, Corrected, Lookup, Mirror, Subtensor)
}


def _stored(parts: Parts, members: dict[str, Any], prefix: str = "") -> Fields:
    """Return the header of `parts`, and add their arrays to `members`."""

    def store(place: str, fields: Fields, arrays: Arrays) -> Fields:
        members.update({f"{prefix}{place}/{name}": array for name, array in arrays.items()})
        return fields

    arrays: dict[str, Any] = {}
    learned = store("learned", flattened(parts.learned, arrays), arrays)
    if parts.outliers is not None:
        members[f"{prefix}outliers"] = parts.outliers
    if parts.measured is not None:
        members[f"{prefix}measured"] = parts.measured

    def stored_terms(name: str, terms: Iterable[Term]) -> list[Fields]:
        return [
            {"kind": term.tag} | store(f"{name}_{k}", *term.stored())
            for k, term in enumerate(terms)
        ]

    return {
        "learned": learned,
        "shape": parts.ring.layout.shape,
        "scale": store("scale", *parts.scale.stored()),
        "terms": stored_terms("term", parts.terms),
        "cores": stored_terms("cores", parts.tabulated_cores),
        "codings": [
            {"kind": coding.tag, "shape": coding.shape} | store(f"coding_{k}", *coding.stored())
            for k, coding in enumerate(parts.codings)
        ],
        "report": parts.report._asdict(),
        "choices": parts.choices._asdict(),
        "account": parts.facts._asdict(),
        "doubt": parts.calibration and store("doubt", *parts.calibration.stored()),
        "labels": parts.origin.labels and parts.origin.labels._asdict(),
        "base": parts.origin.base,
        "types": parts.origin.types,
        "ring": parts.ring_alone and _stored(parts.ring_alone, members, "ring/"),
    }


def write(path: Path, parts: Parts) -> Check:
    """Write the draft of a model."""
    members: dict[str, Any] = {}
    header = {"version": VERSION} | _stored(parts, members)
    # The header goes first, so that the start of a file shows what it is.
    members = {MODEL_HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8)} | members
    np.savez(made := io.BytesIO(), **members)
    return write_bytes(path, made.getvalue())


def read(path: str | os.PathLike[str]) -> Parts:
    """Load a model, checking everything that a kernel will rely on."""
    with open(path, "rb") as file:
        try:
            require(zipfile.is_zipfile(file), "it is cut short, or is not an .npz file")
            _check_sizes(file)
            file.seek(0)
            with np.load(file, allow_pickle=False) as members:
                require(MODEL_HEADER in members, "it holds arrays, but no model")
                header = json.loads(members[MODEL_HEADER].tobytes())
                require(
                    header["version"] in range(1, VERSION + 1),
                    f"it has format version {header['version']}, and this release reads up to "
                    f"{VERSION}; upgrade ltrnn_numba",
                )
                arrays: Arrays = members
                for version in range(header["version"], VERSION):
                    header, arrays = MIGRATIONS[version](header, arrays)
                return _parts(header, arrays)
        except ValueError as error:
            raise ValueError(f"cannot load {os.fspath(path)}: {error}") from error
        except (
            LookupError, TypeError, AttributeError, EOFError, OSError, RuntimeError,
            zipfile.BadZipFile, zlib.error,
        ) as error:  # fmt: skip
            raise ValueError(f"cannot load {os.fspath(path)}: it is damaged ({error})") from error


def _check_sizes(file: IO[bytes]) -> None:
    """Raise, before any array is unpacked, if they would take far more memory than the file."""
    with zipfile.ZipFile(file) as zipped:
        claimed = 0
        for member in zipped.infolist():
            with zipped.open(member) as stored:
                shape, dtype = claimed_by(stored)
            claimed += max(math.prod(shape) * dtype.itemsize, member.file_size)
    most = max(_MOST_EXPANSION * file.seek(0, os.SEEK_END), _SMALL_ANYWAY)
    require(claimed <= most, f"its arrays claim {claimed:,} bytes, far more than the file holds")


def _parts(header: Fields, members: Arrays) -> Parts:
    shape, tags = check_shape(header["shape"]), [fields["kind"] for fields in header["terms"]]
    require(tags[0] == Ring.tag and {*tags} <= {*_TERMS}, f"its terms, {tags}, are unknown")
    terms, cores = (
        tuple(
            _TERMS[fields["kind"]].restored(shape, fields, folder(members, f"{name}_{k}"))
            for k, fields in enumerate(listed)
        )
        for name, listed in (("term", header["terms"]), ("cores", header.get("cores", ())))
    )
    scale = Scale.restored(shape, header["scale"], folder(members, "scale"))
    calibration = header["doubt"] and Calibration.restored(
        shape, header["doubt"], folder(members, "doubt")
    )
    report, facts = _report(header["report"]), SummaryFacts(**header["account"])
    columns = (ColumnFacts(Error(*x[0]), x[1], x[2]) for x in facts.columns)
    labels = (tuple(x) if isinstance(x, list) else x for x in facts.labels)
    facts = facts._replace(columns=tuple(columns), labels=tuple(labels))
    codings = _codings(header, members, shape)
    origin = _origin(header, codings[0].shape if codings else shape)
    alone = header["ring"] and _parts(header["ring"] | {"ring": None}, folder(members, "ring"))
    parts = Parts(
        scale, terms, report, _choices(header), facts, calibration, origin, codings, alone
    )
    parts = parts._replace(learned=unflattened(header["learned"], folder(members, "learned")))
    outliers, measured = (
        check_indices(members[name], parts.shape) if name in members else None
        for name in ("outliers", "measured")
    )
    parts = parts._replace(
        outliers=outliers, tabulated_cores=sampled_among(cores), measured=measured
    )
    require(alone is None or alone.shape == parts.shape, "its ring term does not fit its shape")
    return parts


def _codings(header: Fields, members: Arrays, inner: Shape) -> tuple[Coding, ...]:
    codings: tuple[Coding, ...] = ()
    for k, fields in [*enumerate(header.get("codings", ()))][::-1]:
        shape, arrays = check_shape(fields["shape"]), folder(members, f"coding_{k}")
        codings = (_CODINGS[fields["kind"]].restored(shape, inner, fields, arrays), *codings)
        inner = shape
    return codings


def _choices(header: Fields) -> Choices:
    def option(stored: Any) -> Any:
        if isinstance(stored, dict):
            return ByPosition({int(column): option(x) for column, x in stored.items()})
        return tuple(stored) if isinstance(stored, list) else stored

    terms, bounds, kinds, resized, outliers = Choices(**header["choices"])
    require(terms is None or isinstance(terms, dict), "its settings are wrong")
    return Choices(terms, option(bounds), option(kinds), bool(resized), outliers)


def _origin(header: Fields, shape: Shape) -> Origin:
    require(header["base"] in (None, 0, 1), "its index base is not 0 or 1")
    if header["labels"] is None:
        return Origin(None, header["base"])
    headings, keys = header["labels"]["headings"], header["labels"]["keys"]
    fits = tuple(map(len, keys)) == shape and (not headings or len(headings) == len(keys) + 1)
    require(fits, "its labels do not fit its shape")
    labels = Labels(headings and tuple(map(str, headings)), tuple(tuple(map(str, k)) for k in keys))
    types = header.get("types") and tuple(header["types"])
    for axis_keys, type in zip(labels.keys, types, strict=True) if types else ():
        require(LabelledAxis(axis_keys, type).is_valid, "its labels are not of their type")
    return Origin(labels, header["base"], types)


def _report(fields: Fields) -> Report:
    report = Report(**fields)
    require(report.status in STATUSES and report.method in METHODS, "its status is unknown")
    return report._replace(
        beta=float(report.beta),
        objective=float(report.objective),
        gap=float(report.gap),
        history=tuple(Step(*step) for step in report.history),
        path=tuple(PathPoint(*point) for point in report.path),
    )
