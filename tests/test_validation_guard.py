"""`make validation` fails, and keeps the published figure, when an error or a coverage has worsened."""

import re

import pytest

from benchmarks.validation.guard import guarded_cells, worsened
from benchmarks.validation.page import PAGE, publish, sections_of
from benchmarks.validation.tables import table


def section(error="1.2 %", coverage="95 %", width="4.0 %", title="Fins"):
    rows = [("smooth", 0.05, error, coverage, width), ("smooth", 0.2, "9.0 %", "80 %", "12.0 %")]
    return f"## {title}\n\n{table('h | noise, K | error | coverage | half-width', rows)}"


@pytest.mark.parametrize(
    ("column", "old", "allowed", "refused"),
    [
        ("error", "1.2 %", "1.5 %", "1.6 %"),
        ("error", "0.0 %", "0.1 %", "0.2 %"),
        ("error", "1.2 %", "0.1 %", "nan %"),
        ("error", "+1.0 %", "-1.3 %", "-1.4 %"),
        ("error", "0.007 K", "0.009 K", "0.010 K"),
        ("error", "0.0015", "0.0019", "0.0020"),
        (
            "error",
            "2.1 %; CG: 19 iterations, 5.4 %",
            "2.1 %; CG: 90 iterations, 5.4 %",
            "2.1 %; CG: 19 iterations, 7.0 %",
        ),
        ("coverage", "95 %", "92 %", "91 %"),
        ("coverage", "40 of 40", "39 of 40", "38 of 40"),
    ],
)
def test_a_figure_may_worsen_only_within_its_margin(column, old, allowed, refused):
    published = section(**{column: old})
    assert not list(worsened(published, section(**{column: allowed}, width="40.0 %")))
    (line,) = worsened(published, section(**{column: refused}))
    assert line.startswith(f"smooth, 0.05: {column}") and f"was {old}" in line


def test_a_row_is_known_by_its_labels_and_not_by_what_was_measured():
    before, after = (
        table("fitted | mean | coverage", [("alpha", mean, "95 %")]) for mean in ("1.1 ± 0.1", "1.2 ± 0.1")
    )
    assert list(guarded_cells(before)) == ["alpha: coverage (column 3)"] and not list(worsened(before, after))


def test_a_row_that_is_no_longer_measured_is_reported():
    assert [line[-7:] for line in worsened(section(), section().rpartition("\n")[0])] == ["missing"] * 2


def test_a_worse_section_is_published_only_when_accepted(tmp_path):
    page, text = tmp_path / "validation.md", f"# Validation\n\n{section()}\n\n{section(title='Tubes')}\n"
    page.write_text(text)
    assert publish([section("9.0 %")], page=page) == ["Fins: smooth, 0.05: error (column 3) was 1.2 %, and is 9.0 %"]
    assert page.read_text() == text
    assert publish([section("9.0 %")], accept=True, page=page) and page.read_text() == text.replace("1.2", "9.0", 1)
    assert not publish([section("1.2 %")], page=page) and page.read_text() == text


def test_every_error_and_coverage_column_of_the_page_is_guarded_in_every_row():
    for text in sections_of(PAGE.read_text()).values():
        expected = 0
        for lines in map(str.splitlines, re.findall(r"(?m)(?:^\|.*\n?)+", text)):
            expected += len(re.findall("error|coverage", lines[0])) * (len(lines) - 2)
        assert sum(bool(re.search(r"(error|coverage)[^,]* \(column", name)) for name in guarded_cells(text)) == expected
