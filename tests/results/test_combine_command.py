"""Each flag of `quasistim combine` acts."""

import io
import json
import pathlib

import pytest
import sinter
from collection.kit import as_text, signed_row, totals, weighted_row

import quasistim as qs

ROWS = [signed_row(0.01, metadata={"d": 11}), signed_row(0.2, metadata={"d": 3}), signed_row(0.05, metadata={"d": 5})]
HOPELESS = weighted_row([1e9, -1e9] * 50 + [1e9], [True] * 101, metadata={"d": 99})


@pytest.fixture(autouse=True)
def files(folder):
    pathlib.Path("a.csv").write_text(as_text(*ROWS))
    pathlib.Path("hopeless.csv").write_text(as_text(HOPELESS))


def printed(outcome):
    return sinter.read_stats_from_csv_files(io.StringIO(outcome.out))


def test_files_and_standard_input_are_merged(cli, monkeypatch):
    doubled = [totals(row + row) for row in ROWS]
    assert list(map(totals, printed(cli("combine --order preserve a.csv a.csv")))) == doubled
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(2 * as_text(*ROWS).encode())))
    assert list(map(totals, printed(cli("combine --order preserve")))) == doubled


@pytest.mark.parametrize(
    ("flag", "order"), [("", [3, 5, 11]), ("--order preserve", [11, 3, 5]), ("--order error", [11, 5, 3])]
)
def test_order(cli, flag, order):
    assert [row.json_metadata["d"] for row in printed(cli(f"combine {flag} a.csv"))] == order


def test_strip_custom_counts_warns_that_the_error_bars_go(cli):
    outcome = cli("combine --strip_custom_counts a.csv")
    assert "no error bars" in outcome.err
    assert all(not row.custom_counts and not qs.error_rate(row).trusted for row in printed(outcome))


def test_effective_counts_have_the_binomial_interval_of_the_weighted_rows(cli):
    outcome = cli("combine --effective_counts --order preserve a.csv hopeless.csv")
    assert "Left out d=99" in outcome.err
    for plain, weighted in zip(printed(outcome), ROWS, strict=True):
        rate = qs.error_rate(weighted)
        fit = sinter.fit_binomial(num_shots=plain.shots, num_hits=plain.errors, max_likelihood_factor=6.83)
        assert not plain.custom_counts and plain.shots < weighted.shots / 3
        assert [fit.low, fit.best, fit.high] == pytest.approx([rate.low, rate.value, rate.high], abs=0.3 * rate.stderr)


def test_the_table_shows_estimates_bounds_and_flags(cli):
    pathlib.Path("none.csv").write_text(as_text(signed_row(0, metadata={"d": "\x1b[2J"})))
    table = cli("combine --format table --order preserve a.csv hopeless.csv none.csv").out.splitlines()
    assert table[0].startswith("task [pymatching]")
    assert table[1].split()[:2] == ["d=11", "100,000"] and str(qs.error_rate(ROWS[0])) in table[1]
    assert "UNTRUSTED" in table[4] and "upper bound" in table[-1] and "\x1b" not in table[-1]


def test_the_table_names_each_rows_decoder_if_they_differ(cli):
    other = ROWS[0].with_edits(decoder="other", strong_id="qs1other")
    pathlib.Path("two.csv").write_text(as_text(ROWS[0], other))
    table = cli("combine --format table two.csv").out
    assert "d=11 [pymatching]" in table and "d=11 [other]" in table


def test_json(cli):
    records = json.loads(
        cli("combine --format json --order preserve a.csv hopeless.csv").out, parse_constant=pytest.fail
    )
    rate = qs.error_rate(ROWS[0])
    assert [records[0][key] for key in ("value", "stderr", "low", "high")] == [
        rate.value,
        rate.stderr,
        rate.low,
        rate.high,
    ]
    assert [record["trusted"] for record in records] == [True, True, True, False] and records[3]["flags"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.csv", "missing.csv"),
        ("code.stim", "line 1"),
        ("--format json --effective_counts a.csv", "apply to CSV"),
    ],
)
def test_bad_input_gives_one_message(cli, arguments, message):
    outcome = cli(f"combine {arguments}", status=1)
    assert message in outcome.err and len(outcome.err.splitlines()) == 1 and not outcome.out


def test_a_table_tells_plain_rows_from_weighted_ones_of_the_same_name(cli):
    weighted = signed_row(0.1, 1000, {"d": 3})
    plain = sinter.TaskStats(strong_id="ab", decoder="pymatching", json_metadata={"d": 3}, shots=500, errors=5)
    pathlib.Path("both.csv").write_text(as_text(weighted, plain))
    lines = cli("combine --format table --order preserve both.csv").out.splitlines()
    assert ["plain sinter" in line for line in lines] == [False, False, True]
