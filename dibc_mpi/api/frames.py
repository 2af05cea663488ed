"""Arrays, data frames and AnnData objects in memory, as the Python API receives them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.selection import MAX_COLUMNS
from dibc_mpi.readers.fcs.spillover import KEYWORDS
from dibc_mpi.readers.sheet import Matrix
from dibc_mpi.tables.names import listing, match_spellings, suggestion


def _is_anndata(table: Any) -> bool:
    """By its type's attributes, so that anndata need not be installed."""
    return all(hasattr(type(table), name) for name in ("X", "obs", "var_names"))


def column_names(table: Any) -> tuple[str, ...] | None:
    """The names of a data frame, an AnnData or a structured array, if they are text."""
    if _is_anndata(table):
        return tuple(map(str, table.var_names))
    names = getattr(table, "column_names", None) or getattr(table, "columns", None)
    names = getattr(getattr(table, "dtype", None), "names", None) if names is None else names
    return tuple(names) if names is not None and all(isinstance(n, str) for n in names) else None


def column_notes(table: Any, key: str) -> tuple[str, ...]:
    """An AnnData's `var[key]` as text, such as each column's marker. Empty if there is none."""
    if not _is_anndata(table) or key not in table.var:
        return ()
    notes = tuple("" if _is_missing(each) else str(each).strip() for each in table.var[key])
    return notes if any(notes) else ()


def integer_columns(table: Any, names: Sequence[str]) -> tuple[str, ...]:
    if _is_anndata(table):
        return ()
    return tuple(name for name in names if np.asarray(table[name][:1]).dtype.kind in "iu")


def spillover_of(table: Any) -> Matrix | None:
    """The data frame that readfcs and pytometry keep in an AnnData's `uns`."""
    uns = table.uns if _is_anndata(table) else {}
    for holder in uns.get("meta"), uns:
        for key, frame in holder.items() if isinstance(holder, Mapping) else ():
            names = column_names(frame) if str(key).upper() in KEYWORDS else None
            if names and np.shape(frame) == (len(names),) * 2:
                dyes = list(getattr(frame, "index", ()))
                rows = list(map(dyes.index, names)) if set(dyes) == set(names) else slice(None)
                return Matrix(list(names), to_matrix(frame)[rows])
    return None


def names_without(table: Any, *roles: Any) -> tuple[str, ...] | None:
    """The columns to fit: not those that `sample` or `known_labels` name."""
    names = column_names(table)
    if names is None or _is_anndata(table):
        return names
    taken = [role for role in roles if isinstance(role, str)]
    if not (names := tuple(name for name in names if name not in taken)):
        raise InputError("X has no column to fit. Pass at least one numeric column.")
    return names


def to_matrix(table: Any, wanted: Sequence[str] | None = None) -> Floats:
    """A float64 copy. With `wanted`, a table that names its columns gives those, in that order."""
    names = column_names(table)
    if names is None:
        matrix = _numbers(table, "X")
        if matrix.ndim != 2 or not matrix.shape[1]:
            raise InputError(
                f"X has shape {matrix.shape}, and should be (rows, columns). "
                "For a single column, pass X.reshape(-1, 1)."
            )
        return matrix
    if len(set(names)) < len(names):
        raise InputError("X has two columns with the same name. Rename one.")
    notes = filter(None, (column_notes(table, key) for key in ("channel", "marker")))
    spellings = [tuple(filter(None, each)) or ("",) for each in zip(names, *notes, strict=True)]
    chosen = range(len(names)) if wanted is None else match_spellings(wanted, spellings, "X")
    if _is_anndata(table):
        return _dense(table, list(chosen))
    return np.column_stack([_numbers(table[names[j]], f"The column {names[j]!r}") for j in chosen])


def _dense(annotated: Any, columns: list[int]) -> Floats:
    if annotated.X is None or not columns:
        raise InputError("This AnnData has no X. Set it, or pass one of its layers or obsm.")
    require_few_columns(len(columns))  # before a matrix of genes is made dense
    matrix = annotated.X[:][:, columns]  # [:] reads one that is backed by a file
    return _numbers(matrix.toarray() if hasattr(matrix, "toarray") else matrix, "X")


def require_few_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"X has {count:,} columns, and the limit is {MAX_COLUMNS}. "
            "Choose some, or reduce them first, for instance by PCA."
        )


def _numbers(values: Any, what: str) -> Floats:
    if hasattr(values, "toarray"):
        raise InputError(f"{what} is a sparse matrix. Pass X.toarray().")
    try:
        array = np.asanyarray(values)
        if array.dtype.kind == "O":
            if any(isinstance(each, str | bytes) for each in array.flat):
                raise TypeError("it holds text")
            array = np.reshape([np.nan if _is_missing(x) else x for x in array.flat], array.shape)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"its type is {array.dtype}")
        return np.asarray(np.ma.filled(array.astype(np.float64, order="C"), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not numeric: {error}. Convert it, or leave it out.") from None


def _is_missing(value: Any) -> bool:
    try:
        return value is None or value is np.ma.masked or bool(value != value)
    except TypeError:  # pandas' NA
        return True


def in_row_order(given: Any, table: Any, argument: str, may_lack: bool = False) -> Any:
    """A pandas object's rows in the order of the table's, if both have names for them."""
    ours = table.obs_names if _is_anndata(table) else getattr(table, "index", None)
    theirs = getattr(given, "index", None)
    if not all(hasattr(each, "get_indexer") for each in (ours, theirs)):
        return given
    assert ours is not None and theirs is not None
    if theirs.equals(ours):
        return given
    is_as_long, is_unique = len(theirs) == len(ours), theirs.is_unique and ours.is_unique
    # Rows that are merely counted may have been numbered anew, after some were dropped.
    if is_unique and ours.isin(theirs).all() and (is_as_long or not _is_count(ours)):
        return given.reindex(ours)
    if may_lack and is_unique and theirs.isin(ours).all() and not _is_count(theirs):
        return given.astype(object).reindex(ours)
    if not is_as_long or _is_count(ours) or _is_count(theirs):
        return given  # by position, or to be refused for its length
    raise InputError(
        f"The index of {argument} does not name each row of X once. Give it that of X, or pass "
        f"{argument}.to_numpy() to match the rows by position."
    )


def _is_count(index: Any) -> bool:
    return np.array_equal(index, np.arange(len(index)))


def column_unit(table: Any, name: str) -> str:
    """As astropy's tables have them."""
    column = table[name] if name in getattr(table, "colnames", ()) else None
    return str(getattr(column, "unit", None) or "")


def _as_objects(labels: Any) -> Array:
    """With None for what is masked or null. By way of floats, large integers would be rounded."""
    for exact in "to_pylist", "to_list":  # of Arrow, and of pandas and Polars
        if hasattr(labels, exact):
            return np.asarray(getattr(labels, exact)(), dtype=object)
    if hasattr(labels, "unmasked"):  # astropy's own kind of masked array
        labels = np.ma.masked_array(labels.unmasked, labels.mask)
    if np.ma.isMaskedArray(labels):
        labels = np.ma.asarray(labels).tolist()
    return np.asarray(labels, dtype=object)


def class_names(labels: Any, table: Any, n_rows: int, argument: str) -> Array:
    """Each row's class as text, and "" where it is -1, None, NaN, masked or empty.

    `labels` has one for each row, or names a column of a data frame or of an AnnData's `obs`.
    """
    if labels is None:
        return np.full(n_rows, "")
    if isinstance(labels, str):
        holder = table.obs if _is_anndata(table) else table
        there = column_names(holder) or ()
        if labels not in there:
            raise InputError(
                f"There is no column {labels!r} in {'X' if holder is table else 'X.obs'} for "
                f"{argument}. {suggestion(labels, there)}Give one label a row, or choose from: "
                f"{listing(there)}."
            )
        labels = holder[labels]
    labels = _as_objects(in_row_order(labels, table, argument, may_lack=True))
    if labels.shape != (n_rows,):
        raise InputError(
            f"{argument} has shape {labels.shape}, but X has {n_rows} rows. "
            "Give one label a row, with -1 or None where it is unknown."
        )

    def name(label: Any) -> str:
        if _is_missing(label):
            return ""
        label = label.decode(errors="backslashreplace") if isinstance(label, bytes) else label
        text = str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()
        return "" if text == "-1" else text

    return np.array([name(label) for label in labels], dtype=str)
