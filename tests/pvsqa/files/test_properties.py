import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvsqa
from tests.pvsqa.files.models import SAMPLE, Model, as_lp, as_mps, assert_same

SEEDED = settings(derandomize=True, deadline=None, database=None)
WRITERS = {"lp": as_lp, "free": as_mps, "fixed": lambda model: as_mps(model, fixed=True)}
NAMES = ["x", "X", "y1", "e1", "inflow", "nan", "bin", "x[2]", "v1", "é"]
DEBRIS = [
    *"+-*^[]/<>=:\\.,;e0 \n\t\0\x1b\xff",
    *["1e400", "1e30", "1e-320", "-inf", "nan", "->", "free", "\nEnd\n", "\nBounds\n", "\nRHS\n"],
    *["\nROWS\n", "\nQMATRIX\n", "'MARKER'", "OBJ", "\nENDATA\n", "\n BV BND n\n"],
]
quarters = st.integers(-20, 20).map(lambda k: k / 4)


@st.composite
def models(draw, names=NAMES):
    chosen = draw(st.lists(st.sampled_from(names), min_size=1, max_size=4, unique=True))
    terms = st.dictionaries(st.sampled_from(chosen), quarters)
    pairs = [(u, v) for k, u in enumerate(chosen) for v in chosen[: k + 1]]
    starts = {name: draw(st.integers(-2, 1)) for name in chosen}
    rows = {}
    for k in range(draw(st.integers(0, 3))):
        side = draw(quarters)
        sides = [(side, side), (-math.inf, side), (side, math.inf), (side, side + 2.5)]
        lower, upper = draw(st.sampled_from(sides))
        rows[f"row{k}"] = (lower, draw(terms), upper)
    return Model(
        {name: (start, start + draw(st.integers(0, 3))) for name, start in starts.items()},
        {name: draw(quarters) for name in chosen},
        draw(st.dictionaries(st.sampled_from(pairs), quarters)),
        draw(quarters),
        draw(st.booleans()),
        rows,
    )


@pytest.mark.parametrize("layout", WRITERS)
@SEEDED
@given(model=models())
def test_a_written_model_reads_back(read, layout, model):
    problem = read(WRITERS[layout](model))
    assert_same(problem, model)
    assert [variable.label for variable in problem._source.variables] == list(model.bounds)
    assert problem.constraint_labels == tuple(model.rows)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_what_highs_writes_reads_back(tmp_path, suffix):
    import highspy

    (tmp_path / "ours.mps").write_text(as_mps(SAMPLE).replace("é", "e"))
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "ours.mps"))
    highs.writeModel(str(theirs := tmp_path / f"theirs.{suffix}"))
    theirs.write_text(theirs.read_text().replace("cafe", "café"), encoding="utf-8")
    assert_same(pvsqa.read(theirs), SAMPLE)


@SEEDED
@given(model=models(names=["x", "x 1", "x 1 2", "a b", "UP x"]))
def test_names_with_spaces_read_back(read, model):
    assert_same(read(as_mps(model, fixed=True)), model)


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1e-9, 0.1, 1e12, 1e15, 1e18])
@pytest.mark.parametrize("layout", ["lp", "free"])
def test_coefficients_of_any_size_arrive_exactly(read, layout, size):
    terms = {"x": size, "y": size}
    model = Model(dict.fromkeys("xy", (0, 1)), terms, {("x", "y"): size / 2}, size)
    model.rows["c"] = (-math.inf, terms, size)
    source = read(WRITERS[layout](model))._source
    assert source.linear.tolist() == source.matrix.data.tolist() == [size, size]
    assert (source.quadratic.sum(), source.offset, source.upper[0]) == (size / 2, size, size)


@pytest.mark.parametrize("layout", WRITERS)
@settings(SEEDED, max_examples=200)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 10**4), st.integers(0, 12), st.sampled_from(["", *DEBRIS])),
        min_size=1,
        max_size=3,
    )
)
def test_damaged_text_gives_a_problem_or_a_model_error(read, layout, edits):
    text = WRITERS[layout](SAMPLE)
    for position, removed, inserted in edits:
        position %= len(text)
        text = text[:position] + inserted + text[position + removed :]
    try:
        problem = read(text)
    except pvsqa.ModelError as error:
        assert str(error).isprintable()
    else:
        assert math.isfinite(problem.cost([0] * problem.num_variables))


@pytest.mark.parametrize("piece", ["[", "x[", "-", "1", "x+", " ", "\\", "1e ", "a:", "<"])
@pytest.mark.parametrize("start", ["min\n ", "ROWS\n "])
def test_a_long_run_of_one_thing_is_refused_in_few_words(read, start, piece):
    with pytest.raises(pvsqa.ModelError) as refusal:
        read(start + piece * 100_000)
    assert len(str(refusal.value)) < 500
