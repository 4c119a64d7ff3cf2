"""The pieces of an HTML page."""

from jaxrisk.report import page
from jaxrisk.report.tables import Table


def test_a_table_too_wide_for_a_phone_carries_its_headings_as_text_in_each_cell():
    header, row = ['"><b>', *"abcdef"], ["12,345,678"] * 7
    wide = page.table(Table("", header, [row]))
    assert 'class="wide"' in wide and wide.count("data-heading=") == 7 and "<b>" not in wide
    narrow = page.table(Table("", header[:3], [row[:3]]))
    assert "wide" not in narrow and "data-heading" not in narrow


def test_columns_of_words_are_aligned_left():
    made = page.table(Table("", ["line", "kind", "value"], [["1", "put", "n/a"], ["2", "", "3"]]))
    assert '<th class="text">kind</th><th>value</th>' in made
    assert '<td class="text">put</td><td>n/a</td>' in made
