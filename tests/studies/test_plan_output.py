"""What a planner is handed: the workbook, the exceptions and the timeline."""

import openpyxl
import pandas as pd
import pytest

import sdflow as sd
from sdflow.models.planning import Concern, FormulaGap, Plan, all_exceptions, exceptions
from sdflow.models.timelines import Timeline


def test_the_workbook_opens_on_the_summary_and_text_stays_text(tmp_path):
    table = pd.DataFrame(
        {"part": ["=1+1", "007"], "level": [12000, 3], "fill_rate": [0.955, 1], "target": 0.95}
    )
    tables = {"plan": table, "rushes": pd.DataFrame({"target": [0.5]})}
    flagged = exceptions([("=1+1", "https://example.org"), ("plan", "@x")])
    Plan(tables, ["=2+2 holds."], None, flagged).save(tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.active.title == "summary" and book.active["B2"].value == "=2+2 holds."
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert "f" not in {cell.data_type for cell in cells}
    assert [cell.value for cell in cells if cell.hyperlink] == ["plan", "rushes", "exceptions"]
    assert book["plan"].auto_filter.ref == "A1:D3"
    assert [cell.number_format for cell in book["plan"][2]] == ["General", "#,##0", "0.0%", "0.0%"]
    assert "%" not in book["rushes"]["A2"].number_format
    pd.testing.assert_frame_equal(pd.read_excel(tmp_path / "plan.xlsx", engine="openpyxl"), table)


def test_exceptions_are_few_and_the_costliest_come_first():
    found = [FormulaGap(f"g{n}", f"needs the level {n},000") for n in range(40)]
    found += [Concern(f"c{n}", "runs short", n, "run short") for n in range(20)]
    found += [("dead", "has no demand")]
    assert exceptions(found).to_numpy().tolist() == [
        ["dead", "has no demand"],
        *([f"c{n}", "runs short"] for n in range(19, 10, -1)),
        ["11 more", "run short: 'c10', 'c9', 'c8' and 8 more"],
        ["40 more", "needs the level …: 'g0', 'g1', 'g2' and 37 more"],
    ]
    assert len(all_exceptions(found)["all exceptions"]) == 61
    assert all_exceptions(found[:10]) == {}


def test_a_timeline_shows_each_level_and_marks_its_shortages():
    stock, short = {"plan": [5, 3, 1], "today": [2, 0, 0]}, {"today": [0, 0, 2]}
    plan = Plan({}, [], None, timelines=lambda: [Timeline("$a$", [1, 2, 3], [2] * 3, stock, short)])
    (panel,) = plan.plot("timeline").axes
    lines = {line.get_label(): line for line in panel.lines}
    assert list(lines["on hand: plan"].get_ydata()) == [5, 3, 1]
    assert list(lines["short: today"].get_xdata()) == [3]
    with pytest.raises(sd.Error, match="made from none"):
        Plan({}, [], None).plot("timeline")


def test_no_table_of_a_plan_replaces_its_sheet(tmp_path):
    sheet, text = tmp_path / "plan_options.csv", "part,demand,lead time\nbelt,5,7\n"
    sheet.write_text(text)
    with pytest.raises(sd.Error, match=r"plan_options\.csv.*would be lost"):
        sd.plan("automotive", sheet).save(tmp_path / "plan.csv")
    assert sheet.read_text() == text and not (tmp_path / "plan.csv").exists()
