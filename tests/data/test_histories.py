import numpy as np
import pandas as pd
import pytest

import sojourn

COLUMNS = ["pfs_time", "pfs_event", "os_time", "os_event"]


def read(table, **options):
    return sojourn.read_trial(table, "days", **options)


def rows(*values, columns=COLUMNS):
    return pd.DataFrame(values, columns=columns)


def test_a_pfs_event_at_death_is_a_death_unless_a_column_says_otherwise():
    table = rows((5, 1, 5, 1), (5, 1, 9, 1), (5, 1, 5, 0), (5, 0, 5, 0))
    assert read(table).patients().progressed.tolist() == [False, True, True, False]
    marked = read(table.assign(progressed=[1, 1, 1, 0]))
    assert marked.patients().progressed.tolist() == [True, True, True, False]
    assert not marked.endpoint("pre_progression_death").event.any()


def test_pfs_follow_up_that_ends_before_a_known_death():
    trial = read(rows((5, 0, 9, 1), (2, 1, 4, 1)))
    assert trial.endpoint("pfs").event.tolist() == [False, True]
    assert trial.endpoint("os").event.tolist() == [True, True]
    assert trial.endpoint("pps").time.tolist() == [2]
    assert "1 patient whose PFS follow-up ended before a known death" in trial.notes[0]


def test_time_to_progression_in_place_of_pfs(colon):
    patients = read(colon).patients()
    table = colon.rename(columns={"pfs_time": "prog_t", "pfs_event": "prog"}).assign(
        prog=patients.progressed
    )
    pd.testing.assert_frame_equal(read(table).patients(), patients)
    blank = read(table.assign(prog_t=table.prog_t.where(table.prog)))
    pd.testing.assert_frame_equal(blank.patients(), patients)


@pytest.mark.parametrize("with_status", [True, False])
def test_one_row_per_transition(colon, with_status):
    patients, moves = read(colon).patients(), []
    for i, p in enumerate(patients.itertuples()):
        moves.append((i, p.arm, "well", "ill", 0, p.pfs_time, p.progressed))
        moves.append((i, p.arm, "well", "dead", 0, p.pfs_time, p.pfs_event and not p.progressed))
        if p.progressed:
            moves.append((i, p.arm, "ill", "dead", p.pfs_time, p.os_time, p.os_event))
    table = pd.DataFrame(moves, columns=["id", "arm", "from", "to", "Tstart", "Tstop", "status"])
    if not with_status:
        table = (
            table.sort_values("status").drop_duplicates(["id", "from"], keep="last").sort_index()
        )
        table = table.assign(to=table.to.where(table.status)).drop(columns="status")
    trial = read(table)
    assert trial.states == ("well", "ill", "dead")
    pd.testing.assert_frame_equal(trial.patients(), patients)


def test_clocks_of_a_transition():
    table = rows(
        (1, 1, 2, 0, 3),
        (1, 2, 3, 3, 7),
        (1, 3, 3, 7, 8),
        (1, 3, 4, 8, 12),
        columns=["id", "from", "to", "start", "stop"],
    )
    for resets, spell in (((), (7, 12)), ((1,), (4, 9)), ((1, 2), (0, 5))):
        sample = read(table).transition(2, 3, resets)
        assert (sample.entry.item(), sample.time.item(), sample.event.item()) == (*spell, True)
    with pytest.raises(sojourn.InputError, match="row 2: it starts at 4"):
        read(table.assign(start=[0, 4, 7, 8]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t.assign(pfs_time=t.pfs_time.mask(t.id == 7, 9999)),
            "row 7.*is after the OS time",
        ),
        (lambda t: t.assign(os_time=t.os_time.mask(t.id == 9, -1)), "row 9.*negative"),
        (lambda t: t.assign(os_event=t.os_event + 1), "coded 1/2"),
        (lambda t: t.assign(os_event=t.os_event.mask(t.id == 3, 9)), "row 3.*'9' is not 1 or 0"),
        (lambda t: t.rename(columns={"os_event": "os_censored"}), "flags censoring"),
        (lambda t: t.rename(columns={"pfs_event": "PFS CNSR"}), "flags censoring"),
        (lambda t: t.assign(os_event=1 - t.os_event), "as if it flagged censoring"),
        (lambda t: t.assign(pfs_event=1 - t.pfs_event), "as if it flagged censoring"),
        (
            lambda t: t.assign(pfs_event=1 - t.pfs_event, os_event=1 - t.os_event),
            "flagged censoring",
        ),
        (lambda t: t.assign(progressed=0), "neither progression nor"),
    ],
)
def test_doubts_are_errors(colon, change, message):
    with pytest.raises(sojourn.InputError, match=message):
        read(change(colon))


@pytest.mark.parametrize(("event", "censored"), [(2, 1), (0, 1), ("E", "C")])
def test_other_codes_can_be_declared(colon, event, censored):
    coded = colon.assign(
        **{c: np.where(colon[c], event, censored) for c in ("pfs_event", "os_event")}
    )
    trial = read(coded, codes={"event": event, "censored": censored})
    pd.testing.assert_frame_equal(trial.patients(), read(colon).patients())


def test_a_column_called_weight_is_not_a_weight_unless_mapped(colon):
    table = colon.assign(weight=70)
    assert read(table).endpoint("os").weights.max() == 1
    assert read(table, columns={"weight": "weight"}).endpoint("os").weights.min() == 70


def test_arms_keep_their_names():
    table = rows(*[(1, 1, 2, 1)] * 4).assign(arm=["NA", "No", 1.0, "=A1"])
    assert read(table).arms == ("NA", "No", "1", "=A1")


def test_a_published_trial_with_time_to_progression(reference):
    path = reference / "survival/williams_ta174_ipd.csv"
    raw, patients = pd.read_csv(path), sojourn.read_trial(path, "months").patients()
    assert patients.progressed.sum() == raw.prog.sum()
    assert patients.os_event.sum() == raw.death.sum()
    assert patients.pfs_event.sum() == (raw.prog | raw.death).sum()


def test_codes_for_one_column_do_not_reverse_another(colon):
    table = colon.rename(columns={"os_event": "os_cnsr"}).assign(
        os_cnsr=(1 - colon.os_event) * (1 + colon.id % 2)
    )
    with pytest.raises(sojourn.InputError, match="would reverse this column too"):
        read(table, codes={"event": 0, "censored": [1, 2]})
    trial = read(table, codes={"os_event": {"event": 0, "censored": [1, 2]}})
    pd.testing.assert_frame_equal(trial.patients(), read(colon).patients())


def test_headers_and_words_that_people_use(colon):
    table = pd.DataFrame(
        {
            "group": np.where(colon.age < 65, "young", "old"),
            "TRT01P": colon.arm,
            "pfs_mths": colon.pfs_time / 30,
            "pfs_days": colon.pfs_time,
            "PFS event (1=event, 0=censored)": colon.pfs_event,
            "OS_DAYS": colon.os_time,
            "vital_status": np.where(colon.os_event, "1:DECEASED", "0:LIVING"),
        }
    )
    pd.testing.assert_frame_equal(read(table).patients(), read(colon).patients())
    for header in ("PFS event (0=event, 1=censored)", "PFS censored (1=yes)"):
        with pytest.raises(sojourn.InputError, match="flags censoring"):
            read(colon.rename(columns={"pfs_event": header}))


def test_time_to_progression_has_its_doubts_too(colon):
    progressed = read(colon).patients().progressed
    table = colon.drop(columns=["pfs_time", "pfs_event"]).assign(
        ttp_time=colon.pfs_time, ttp_event=progressed
    )
    with pytest.raises(sojourn.InputError, match="0 for everyone who did not progress"):
        read(table.assign(ttp_time=table.ttp_time * progressed))
    with pytest.raises(sojourn.InputError, match="as if it flagged censoring"):
        read(table.assign(ttp_event=~progressed))


STAYS = rows(
    (1, "well", "ill", 0, 3),
    (1, "ill", "dead", 3, 7),
    (2, "well", "?", 0, 9),
    columns=["id", "from", "to", "start", "stop"],
)


@pytest.mark.parametrize("word", ["Alive", "Lost to follow-up", "(censored)", 0, "well", None])
def test_words_for_censoring_are_not_deaths(word):
    assert read(STAYS.assign(to=["ill", "dead", word])).patients().os_event.tolist() == [
        True,
        False,
    ]


def test_what_may_be_censoring_is_not_taken_for_death():
    with pytest.raises(sojourn.InputError, match="nobody leaves 'dead', '99'"):
        read(STAYS.assign(to=["ill", "dead", 99])).patients()
    with pytest.raises(sojourn.InputError, match="column 'delta': nobody is censored"):
        read(STAYS.assign(to=["ill", "dead", "dead"], delta=[1, 1, 0]))


def test_several_states_may_be_free_of_progression():
    rows = [(1, "well", "spread", 0, 2), (1, "spread", "ill", 2, 5), (1, "ill", "dead", 5, 6)]
    rows += [(2, "well", "spread", 0, 1), (2, "spread", "censored", 1, 3)]
    rows += [(3, "spread", "dead", 0, 4), (4, "well", "spread", 0, 7)]
    table = pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop"])
    patients = sojourn.read_trial(table, "years", progression_free=["well", "spread"]).patients()
    assert patients.pfs_time.tolist() == [5, 3, 4, 7]
    assert patients.pfs_event.tolist() == [True, False, True, False]
    assert patients.progressed.tolist() == [True, False, False, False]
    with pytest.raises(sojourn.InputError, match="Did you mean 'spread'"):
        sojourn.read_trial(table, "years", progression_free=["well", "spred"])
