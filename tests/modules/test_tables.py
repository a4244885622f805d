"""Datasheets and matrices of key points, as makers and laboratories send them."""

import gzip
import io
import shlex
from pathlib import Path

import pandas as pd
import pytest

from pvjax import InputError, fit_datasheet, fit_module
from pvjax.cli import main
from pvjax.errors import PvjaxWarning
from tests.modules.test_modules import SHEET, TRUTHS, matrix, outdoors

CEC_LIST = """PV Module List,,,
Data has not changed since 1 May,,,

Manufacturer,Model Number,Nameplate Pmax,N_s,Nameplate Isc,Nameplate Voc,Nameplate Ipmax,\
Nameplate Vpmax,Average NOCT,γPmax,αIsc,βVoc,αIpmax,IPmax low,"VPmax, NOCT"
,,(W),,(A),(V),(A),(V),(°C),(%/°C),(%/°C),(%/°C),(%/°C),(A),(V)
Sun,S 285,285,60,9.5,39.7,8.9,32.1,45,-0.4,0.05,-0.3,0.01,1.8,29
"""
IN_WORDS = """Name\tShort Circuit Current (Isc/A)\tVoc (STC)\tMaximum Power Current (A)\t\
Voltage at Maximum Power (Vmp/V)\tTemperature Coefficient of Isc\tTemp. coefficient (Voc)\t\
Temperature Coefficient of Pmax
Sun S 285\t9,5\t39,7 V\t8,9\t32,1\t+0,05%/°C\t-0,3%\t-0,40%
"""
POWER_CLASSES = """Sun S series
Module Type,,Sun S 280,,Sun S 285,
,,STC,NOCT,STC,NOCT
Maximum Power (Pmax),W,280,210,285,214
Maximum Power Voltage (Vmp),V,31.9,29.5,32.1,29.7
Maximum Power Current (Imp),A,8.8,7.1,8.9,7.2
Open-circuit Voltage (Voc),V,39.5,37,39.7,37.2
Short-circuit Current (Isc),A,9.4,7.6,9.5,7.7

Temperature coefficient of Pmax,-0.40%/°C
Temperature coefficient of Voc,-0.30%/°C
Temperature coefficient of Isc,0.05%/°C
Nominal operating cell temperature (NOCT),45±2°C
"""
TWO_BLOCKS = """Model;Sun S 280;Sun S 285
Electrical data at NMOT
Isc [A];7.6;7.7
Voc [V];37;37.2
Electrical data at STC
Isc [A];9.4;9.5
Voc [V];39.5;39.7
Impp [A];8.8;8.9
Vmpp [V];31.9;32.1
TC Isc [mA/K];4.7;4.75
TC Voc [%/K];-0.3
TC Pmpp [%/K];-0.4
"""
PAN = """\ufeffPVObject_=pvModule
  Version=7.2
  PVObject_Commercial=pvCommercial
    Manufacturer=Sun
    Model=S 285
    Width=1.000
    Height=1.650
  End of PVObject pvCommercial
  NCelS=60
  Isc=9.500
  Voc=39.70
  Imp=8.900
  Vmp=32.10
  muISC=4.75
  muVocSpec=-119.1
  muPmpReq=-0.400
  RSerie=0.2
End of PVObject pvModule
"""
FORMS = {
    "cec": CEC_LIST,
    "words": IN_WORDS,
    "classes": POWER_CLASSES,
    "blocks": TWO_BLOCKS,
    "pan": PAN,
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def module(amps):
    return matrix("desoto", TRUTHS["desoto"] | {"I_L_ref": amps}).round(8)


def amps_of(result):
    return dict(zip(*result.to_frame()[["module", "I_L_ref"]].round({"I_L_ref": 3}).T.to_numpy()))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_datasheet(form):
    result = fit_datasheet(io.StringIO(FORMS[form]))
    assert result.parameters("Sun S 285") == pytest.approx(fit_datasheet(SHEET).parameters(), 1e-6)
    assert list(result.to_frame()["status"]) == ["ok"] * (1 + (form in ("classes", "blocks")))


def test_a_folder_of_datasheets_a_workbook_and_frames():
    Path("all").mkdir()
    Path("all/a.PAN").write_text(PAN)
    Path("all/b.csv.gz").write_bytes(gzip.compress(IN_WORDS.encode("utf-16")))
    Path("all/notes.txt").write_text("Ask for the new list.")
    cec = pd.read_csv(io.StringIO(CEC_LIST), skiprows=3)
    classes = pd.read_csv(io.StringIO(POWER_CLASSES), skiprows=1)
    with pd.ExcelWriter("all/c.xlsx") as book:
        cec.to_excel(book, sheet_name="list", startrow=70, startcol=2, index=False)
        classes.to_excel(book, sheet_name="classes", index=False)
    table = fit_datasheet("all").to_frame()
    assert list(table["status"]) == ["ok"] * 5 + ["invalid"] and "notes.txt" in table["message"][5]
    for frame in (cec, classes):
        assert fit_datasheet(frame).to_frame()["I_L_ref"].iloc[-1] == table["I_L_ref"][0]
    assert main(shlex.split("datasheet all/a.PAN all/c.xlsx --sheet 1 -o out.csv")) == 0
    assert len(pd.read_csv("out.csv")) == 2


def test_only_what_is_missing_is_named_and_no_row_is_lost():
    lacking = pd.DataFrame([SHEET]).drop(columns=["i_mp", "beta_voc"])
    with pytest.raises(InputError, match=r"have no i_mp, beta_voc\. "):
        fit_datasheet(io.StringIO(lacking.to_csv()))
    rows = [SHEET, dict.fromkeys(SHEET, "TBD"), {}, SHEET | {"i_sc": "ask", "v_oc": "later"}, SHEET]
    text = pd.DataFrame(rows, list("abcde")).to_csv(index_label="name") + "\nValues at STC\n"
    statuses = fit_datasheet(io.StringIO(text)).to_frame()["status"]
    assert list(statuses) == ["ok", "invalid", "invalid", "invalid", "ok"]


def test_every_sheet_and_file_of_matrices_is_read():
    Path("lab").mkdir()
    with pd.ExcelWriter("book.xlsx") as book:
        for name, amps in {"A": 8, "B": 9}.items():
            module(amps).assign(serial=name).to_excel(book, sheet_name=name, index=False)
            module(amps).to_csv(f"lab/{name}.csv", index=False)
    for group in ("serial", "sheet"):
        assert amps_of(fit_module("book.xlsx", "desoto", group=group)) == {"A": 8, "B": 9}
    assert amps_of(fit_module("book.xlsx", "desoto", sheet=2)) == {0: 9}
    Path("lab/notes.txt").write_text("Flashed on Monday.")
    with pytest.warns(PvjaxWarning, match="Passed over notes.txt"):
        assert amps_of(fit_module("lab", "desoto", group="file")) == {"A.csv": 8, "B.csv": 9}
    assert main(shlex.split("module lab/A.csv lab/B.csv --group file --delimiter , -o a.csv")) == 0
    assert len(pd.read_csv("a.csv")) == 2


def test_preambles_options_and_a_second_table():
    table = module(9).drop(columns="cells_in_series").assign(serial="A")
    below = "\nCoefficients\nquantity,value,unit\nalpha,0.04,%/K\nbeta,-0.3,%/K\n"
    text = "note: text\n" * 60 + "Cells in series: 60\n\n" + table.to_csv(index=False) + below
    row = fit_module(io.StringIO(text), "desoto", group="serial").to_frame().squeeze()
    assert (row["used"], row["left_out"], row["cells_in_series"]) == (28, 0, 60)

    table = table.query("temp_cell == 25").drop(columns="temp_cell")
    table.assign(i_sc=1e3 * table["i_sc"], i_mp=1e3 * table["i_mp"]).to_csv("a.csv", index=False)
    with pytest.raises(InputError, match="no temp_cell"):
        fit_module("a.csv")
    Path("pvjax.toml").write_text('current_unit = "mA"\ntemp_cell = 25\n')
    assert amps_of(fit_module("a.csv", "desoto")) == {0: 9}


def test_curves_come_before_their_summary():
    Path("lab").mkdir()
    outdoors("desoto", 20).save("lab/curves.csv")
    module(5).to_csv("lab/summary.csv", index=False)
    result = fit_module("lab", "desoto")
    assert result.settings["source"] == "curves" and amps_of(result)[0] == pytest.approx(9, 0.01)
