import csv
import io
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dibc_mpi.config.input import Input
from dibc_mpi.prepare.opening import open_table
from dibc_mpi.readers.text.numerals import Numerals

quick = settings(max_examples=80, derandomize=True, deadline=None, database=None)
NUMERAL = r"[-+]?([0-9]{1,25}(\.[0-9]{0,25})?|\.[0-9]{1,25})([eE][-+]?[0-9]{1,3})?"


@quick
@given(st.lists(st.from_regex(NUMERAL, fullmatch=True), min_size=1), st.sampled_from(".,"))
def test_text_parses_to_the_bits_that_python_gives(cells, decimal):
    parsed, is_word = Numerals(decimal).parse(pa.array([c.replace(".", decimal) for c in cells]))
    assert parsed.tobytes() == np.array([float(cell) for cell in cells]).tobytes()
    assert not is_word.any()


@quick
@given(
    values=arrays(float, st.tuples(st.integers(1, 8), st.integers(1, 3)), elements=st.floats()),
    words=st.lists(st.text('aé ,;"\n#|', max_size=5), min_size=8, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_is_read_back(values, words, delimiter, quoting, encoding):
    names = ["p", "q", "r"][: values.shape[1]]
    labels = [f"k{word}k" for word in words[: len(values)]]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerow([*names, "kind", "w"])
    writer.writerows([*row, k, 0.5] for row, k in zip(values.tolist(), labels, strict=True))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "a.csv")
        path.write_bytes(text.getvalue().encode(encoding))
        spec = Input(path=str(path), columns=names, truth="kind", missing_values=[])
        table = open_table(spec, Path(folder))
        np.testing.assert_array_equal(table.read(0, table.n_rows), values, strict=True)
        codes = table.read_labels("truth", 0, table.n_rows)
        assert [table.classes["truth"][code] for code in codes] == labels
