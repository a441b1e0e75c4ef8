"""Epochs, clock time and days of a cohort: who gets which, the tidy tables, and reruns."""

import pandas as pd
import pytest

from sqi_ml import InputError, assess_cohort, load_result
from sqi_ml.cohort import receipts, tidy_tables
from sqi_ml.cohort.entries import find_entries
from sqi_ml.cohort.epoch_plan import plan_epochs
from tests.cohort.support import recordings, write
from tests.io import writers

SPANS = "label,start_s,end_s\n"


def planned(tmp_path, manifest, shared=None, **files):
    """The labels or the problem of each record, and the warnings."""
    write(tmp_path, {"list.csv": manifest, **{f"{n}.csv": text for n, text in files.items()}})
    if isinstance(shared, str):
        shared = write(tmp_path, {"shared.csv": shared}) / "shared.csv"
    inventory = find_entries(tmp_path / "list.csv")
    plans = plan_epochs(inventory.entries, shared, inventory.warnings)
    pairs = zip(inventory.entries, plans, strict=True)
    return {e.record: plan.problem or plan.labels() for e, plan in pairs}, inventory.warnings


@pytest.fixture
def cohort(scheduler, tmp_path):
    def run(source, **options):
        options |= {"scheduler": scheduler, "report": False}
        return assess_cohort(tmp_path / source, tmp_path / "out", **options)

    return run


def test_a_name_finds_its_recording_unless_it_fits_several(tmp_path):
    manifest = "file,record,subject\nx/1.edf,a,ann\ny/2.edf,b,bob\nz/3.edf,c,cy\nz/4.edf,d,cy\n"
    manifest += "5.edf,e,a\n"
    names = ["A", "bob", "y", "3.edf", "cy", "nobody", ""]
    shared = "record," + SPANS + "".join(f"{name},for {name or 'all'},0,9\n" for name in names)
    labels, [unknown, ambiguous] = planned(tmp_path, manifest, shared)
    assert labels == {
        "a": ["for A", "for all"],
        "b": ["for bob", "for y", "for all"],
        "c": ["for 3.edf", "for all"],
        "d": ["for all"],
        "e": ["for all"],
    }
    assert "no recording, so that their epochs were not used: 'nobody'." in unknown
    assert "several recordings, so that their epochs were not used: 'cy'." in ambiguous


def test_labels_that_differ_only_in_their_capitals_are_named(tmp_path):
    _, [warning] = planned(tmp_path, "file\na.edf\n", f"{SPANS}Rest,0,9\ntask,9,20\nrest,20,30")
    assert "conditions: 'Rest', 'rest'." in warning


def test_a_row_s_own_epochs_win_and_a_fault_in_them_is_that_row_s_alone(tmp_path):
    manifest = "file,epochs\na.edf,own.csv\nb.edf,\nc.edf,absent.csv\nd.edf,all.csv\n"
    manifest += "e.edf,all.csv\n"
    own, everyone = f"{SPANS}own,0,9", f"record,{SPANS}d,of d,0,9\ne,of e,0,9"
    labels, warnings = planned(tmp_path, manifest, iter([("shared", 0, 9)]), own=own, all=everyone)
    assert "absent.csv" in labels.pop("c")
    assert labels == {"a": ["own"], "b": ["shared"], "d": ["of d"], "e": ["of e"]}
    assert warnings == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "needs a header row"),
        (f"{SPANS}rest,0,9\ntask,soon,20\n", "row 3: 'soon' is neither"),
        (f"{SPANS}rest,0,later\n", "row 2: 'later' is neither"),
        (f"record,{SPANS}b,rest,9,3\n", "row 2: the end, '3', is not after"),
        ("label,start,end\nrest,10:00,09:55\n", "is not after"),
        (f"Participant ID,{SPANS}1,rest,0,9\n2,rest,5,9\n", "'participant_id' seems to say whose"),
        (f"record,{SPANS}S2,rest,0,9\n", "It has 'S2', and the recordings are 'a', 'b'"),
        (f"who,{SPANS}a,rest,0,9\nb,rest,5,9\n", "'who' seems to say whose"),
        ("who,label,Start Time,end\na,rest,0,9\nb,rest,5,9\n", "'who' seems to say whose"),
    ],
)
def test_faulty_shared_epochs_are_refused_before_any_work(tmp_path, cohort, text, message):
    write(tmp_path, {"in/a.edf": "", "in/b.edf": "", "log.csv": text})
    with pytest.raises(InputError, match=message):
        cohort("in", epochs=tmp_path / "log.csv")
    assert not (tmp_path / "out").exists()


def test_epochs_that_only_a_recording_can_judge_are_not_refused(tmp_path):
    rows = ["2024-05-01 09:00,7200", "60,23:30", "23:00,01:00", "2024-05-01 9:00,2024-05-01 8:00Z"]
    shared = "label,start,end,trial\n" + "".join(f"x,{row},{n}\n" for n, row in enumerate(rows))
    assert planned(tmp_path, "file\na.edf\n", shared) == ({"a": ["x"] * 4}, [])


def test_epochs_are_not_written_over(tmp_path, cohort):
    write(tmp_path, {"in/a.edf": "", "out/cohort_epochs.csv": f"{SPANS}rest,0,9"})
    with pytest.raises(InputError, match="written over the epochs"):
        cohort("in", epochs=tmp_path / "out/cohort_epochs.csv")


def test_tables_of_epochs_are_neither_recordings_nor_scoring(tmp_path):
    like_scoring = "event,start_s,duration_s\nrest,0,9\n"
    files = {"a.edf": "", "a_events.csv": like_scoring, "old.csv": '"condition","from","to"\n'}
    files["not asked for.csv"] = f"record,{SPANS}a,rest,0,9"
    write(tmp_path, files | {"list.csv": "file,epochs\na.edf,a_events.csv\n"})
    assert find_entries(tmp_path).entries[0].events == tmp_path / "a_events.csv"
    for source in (tmp_path, tmp_path / "list.csv"):
        inventory = find_entries(source, epochs=tmp_path / "a_events.csv")
        assert [(entry.record, entry.events) for entry in inventory.entries] == [("a", None)]
        assert inventory.warnings == []


def test_columns_that_only_share_an_option_s_name_are_the_user_s_own(tmp_path):
    write(tmp_path, {"list.csv": "file,epochs,timezone,start_time\na.edf,960,EST,22:30\n"})
    inventory = find_entries(tmp_path / "list.csv")
    [entry] = inventory.entries
    assert (entry.epochs, entry.timezone, entry.start_time) == (None, None, None)
    assert inventory.own_columns.to_numpy().tolist() == [[960, "EST", "22:30"]]
    assert ["only copied" in warning for warning in inventory.warnings] == [True] * 3


@pytest.mark.parametrize(
    "text", ["timezone\na,UTC\nb,Europe/Berlim", "start_time\na,2024-01-31 09:30\nb,31 Jan"]
)
def test_a_slip_among_zones_or_starts_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"row 3: .* Correct it, or rename the column"):
        find_entries(write(tmp_path, {"list.csv": f"file,{text}"}) / "list.csv")


def test_everyone_is_in_one_table(tmp_path, cohort):
    recordings(tmp_path, "slow", hr_bpm=60)
    recordings(tmp_path, "fast", hr_bpm=90)
    manifest = (
        "record,file,subject,timezone,start_time,Label,manifest_label,code,change,=note\n"
        "berlin,slow.csv,007,Europe/Berlin,2024-03-31T01:59:50,x,y,01,-2,=1+1\n"
        "delhi,fast.csv,,+05:30,2024-01-31T23:59:45,x,y,02,1.5,\n"
        "naive,slow.csv,NA,,2024-01-31T09:00:00,x,y,03,NA,\n"
        "undated,fast.csv,,,,x,y,04,,\n"
        "lost,absent.csv,,,,x,y,05,3,\n"
    )
    write(tmp_path, {"list.csv": manifest})
    result = cohort("list.csv", epochs=[("=rest", 0, 14), ("task", 15, 29)])
    epochs, days = result.epochs, result.days
    own = ["manifest_manifest_label", "manifest_label", "code", "change", "=note"]
    assert list(epochs)[:8] == ["record", "subject", *own, "label"]
    assert list(days)[:8] == ["record", "subject", *own, "date"]
    assert list(epochs.label) == ["=rest", "task"] * 5
    assert list(epochs.subject[::2]) == ["007", "delhi", "NA", "undated", "lost"]
    assert epochs.loc[0, own].tolist() == ["x", "y", "01", -2, "=1+1"]
    assert list(epochs.hr_bpm[:8:2]) == pytest.approx([60, 90, 60, 90], abs=2)
    single = load_result(tmp_path / "out/recordings/berlin").epochs.drop(columns="timestamp")
    pd.testing.assert_frame_equal(epochs[:2][single.columns], single, check_exact=True)
    assert list(epochs.timestamp.fillna("")[[0, 1, 3, 5, 7]]) == [
        "2024-03-31T01:59:50.000+01:00",
        "2024-03-31T03:00:05.000+02:00",
        "2024-02-01T00:00:00.000+05:30",
        "2024-01-31T09:00:15.000",
        "",
    ]
    assert days[["record", "date", "timezone", "status"]].fillna("").to_numpy().tolist() == [
        ["berlin", "2024-03-31", "Europe/Berlin", "ok"],
        ["delhi", "2024-01-31", "+05:30", "ok"],
        ["delhi", "2024-02-01", "+05:30", "ok"],
        ["naive", "2024-01-31", "", "ok"],
        ["lost", "", "", "failed"],
    ]
    assert list(epochs.status[-3:]) == ["ok", "failed", "failed"]
    assert epochs.cause[8:].str.contains("absent.csv").all()
    assert "missing from the comparison: 'lost'." in result.warnings[0]
    header, first = (tmp_path / "out/cohort_epochs.csv").read_text().splitlines()[:2]
    assert ",'=note," in header
    assert first.startswith("berlin,007,x,y,01,-2,'=1+1,'=rest,")


def test_a_rerun_follows_the_contents_of_epochs_zones_and_starts(tmp_path, cohort, monkeypatch):
    recordings(tmp_path, "a", "b")
    log = f"record,{SPANS}a,rest,0,20\nb,rest,0,20\n"
    write(tmp_path, {"list.csv": "file\na.csv\nb.csv\n", "log.csv": log})
    first = cohort("list.csv", epochs=tmp_path / "log.csv")
    assert (first.reused, first.days) == (0, None)

    write(tmp_path, {"list.csv": "file,epochs\na.csv,own.csv\nb.csv,\n"})
    write(tmp_path, {"own.csv": f"{SPANS}rest,0,20", "moved.csv": log.replace("b,rest", "b,nap")})
    monkeypatch.setattr(tidy_tables, "_READ_AT_ONCE_BYTES", 0)
    second = cohort("list.csv", epochs=tmp_path / "moved.csv")
    assert (second.reused, list(second.epochs.label)) == (1, ["rest", "nap"])
    assert list(first.epochs.label) == ["rest", "rest"]

    write(tmp_path, {"own.csv": f"{SPANS}rest,0,25"})
    unread = cohort("list.csv", epochs=tmp_path / "moved.csv")
    assert unread.reused == 1
    assert list(pd.read_csv(tmp_path / "out/cohort_epochs.csv").end_s) == [25, 20]

    for cells, date in {
        "UTC,2024-01-31T23:30Z": "2024-01-31",
        "+02:00,2024-01-31T23:30Z": "2024-02-01",
        "+02:00,2024-02-05T12:00Z": "2024-02-05",
    }.items():
        write(tmp_path, {"list.csv": f"file,timezone,start_time\na.csv,{cells}\n"})
        dated = cohort("list.csv")
        assert (list(dated.days.date), dated.epochs) == ([date], None)
    with pytest.raises(InputError, match="changed or removed after this run"):
        _ = unread.epochs

    write(tmp_path, {"list.csv": "file\na.csv\n"})
    cohort("list.csv")
    stale = ("cohort_epochs.csv", "cohort_days.csv", "recordings/a/epochs.csv")
    assert [name for name in stale if (tmp_path / "out" / name).exists()] == []


def test_a_shared_start_spares_files_that_have_one_and_the_missing_are_named(tmp_path, cohort):
    source = recordings(tmp_path / "in", "plain", "unlisted")
    (source / "e4").mkdir()
    writers.write_e4(source / "e4")
    write(source, {"log.csv": "record,label,start,end\ne4,x,03:00,03:01\nplain,x,09:00,09:01\n"})
    result = cohort("in", start_time="2001-02-03T09:00", epochs=source / "log.csv")
    assert list(result.days.date == "2001-02-03") == [False, True, True]
    assert [warning.split(": ")[1].split(".")[0] for warning in result.warnings] == [
        "'unlisted'",  # got no epochs
        "'e4'",  # has no samples in its epoch
        "'e4'",  # whose times were taken to be in UTC
        "'plain', 'unlisted'",  # got the start
        "'e4'",  # kept its own
    ]


def test_bids_events_count_as_input_when_they_are_the_epochs(tmp_path):
    write(tmp_path, {"s_physio.tsv": "1\n", "s_physio.json": "{}", "s_events.tsv": "onset\n"})
    for with_marks in (False, True):
        inputs = receipts.inputs(tmp_path / "s_physio.tsv", None, with_marks=with_marks)
        assert (tmp_path / "s_events.tsv" in inputs) == with_marks


def test_a_column_of_people_is_also_seen_in_a_file_given_from_home(tmp_path, cohort, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    text = f"who,{SPANS}a,rest,0,9\nb,rest,5,9\n"
    write(tmp_path, {"in/a.edf": "", "in/b.edf": "", "log.csv": text})
    with pytest.raises(InputError, match="'who' seems to say whose"):
        cohort("in", epochs="~/log.csv")
