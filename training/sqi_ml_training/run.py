"""A training run, from corpora to a registered model folder: its steps in order."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich.progress import Progress

from sqi_ml.errors import InputError, option
from sqi_ml.evaluate.references import (
    Reference,
    check_some_are_left,
    reference_warnings,
    with_references,
)
from sqi_ml.extras import import_lightgbm
from sqi_ml.io.corpus import Corpus, CorpusFolders, read_corpora
from sqi_ml.io.output import check_writable, staged, write_json
from sqi_ml.model.folder import MANIFEST, load_model
from sqi_ml_training import Training, tracking
from sqi_ml_training.classifiers.candidate import Candidate
from sqi_ml_training.classifiers.folder import (
    CARD,
    FILES,
    TrainedNetworks,
    write_model,
    write_with_new_networks,
)
from sqi_ml_training.classifiers.settings import Settings
from sqi_ml_training.classifiers.study import Study
from sqi_ml_training.data import splits
from sqi_ml_training.data.pulse_table import read_table
from sqi_ml_training.report import about, contest, pages, standing
from sqi_ml_training.report.comparison import BASELINE_FEATURES, TestedMethod, compare, score_model

if TYPE_CHECKING:
    from sqi_ml_training.network.run import NetworkTrainer

_RATE_ALONE = (
    "The corpora hold heart rates alone, so only the rate tracker was trained. The beat network "
    "and the classifiers are those of {base!r}."
)


def run_training(
    folders: CorpusFolders,
    out: Path,
    settings: Settings,
    bars: Progress,
    test_subjects: set[str] | None = None,
) -> Training:
    """Split, tune, test, export and register. Run again, it resumes from ``out/study``.

    The benchmarks name their ``test_subjects``. Otherwise those are drawn.
    """
    check_writable(out)
    if "lightgbm" in settings.families:
        import_lightgbm()  # so that a missing system library is reported before any work
    corpora = read_corpora(folders)
    references: list[Reference] = []
    if settings.references:
        corpora, references = with_references(corpora, bars)
        check_some_are_left(corpora, references)
    else:
        corpora = [corpus.with_labels_alone() for corpus in corpora]
    if settings.network and all(map(_has_rates_alone, corpora)):
        return _train_rate_alone(corpora, out, settings, bars)
    networks = None if settings.network else TrainedNetworks.of_base(settings)
    table = _read_pulses(corpora, settings, bars, networks)
    test_subjects = test_subjects or _draw_test_subjects(corpora, table, settings)
    # Whatever the classifiers lack must be said before new networks have taken their time.
    study, test = _split(table, test_subjects, _for_pulses(settings, networks), out, bars)

    with tracking.start_run(settings.tracking_uri, settings.name) as run:
        if settings.network:
            trainer = _network_trainer(corpora, settings, out, bars, run)
            networks = trainer.train(test_subjects)
            table = _read_pulses(corpora, settings, bars, networks)
            study, test = _split(table, test_subjects, settings, out, bars)
        training = about.describe_training(corpora, table, test_subjects, settings)
        _log_inputs(run, training)
        tuned = study.compare()
        candidates = [one.candidate for one in tuned]
        outputs = study.choose_outputs(candidates)
        model, compared = score_model(outputs, test), compare(candidates, study, test)
        baselines = standing.baseline_rivals(
            model, compared, has_labels=any(one["labelled"] for one in training["corpora"])
        )
        with TemporaryDirectory() as folder:  # as it is before a refit has seen the test subjects
            write_model(Path(folder), settings.name, outputs, study.optional, networks)
            contender = standing.Contender(load_model(folder), corpora, test_subjects, bars)
            ranking, caveats = _rank(contender, baselines, settings, run)

        final, final_networks = study, networks
        if settings.refit:
            if settings.network:
                final_networks = trainer.refit()
                table = _read_pulses(corpora, settings, bars, final_networks)
            final = Study(settings, study.folder, bars, table)
            outputs = final.refit(outputs)

        scores = {
            "model": [entry.describe() for entry in model],
            "compared": [entry.describe() for entry in compared],
            "selection": {task: asdict(found) for task, found in study.selections.items()},
            "labels": about.describe_labels(table),
            "notes": [
                *reference_warnings(references),
                *about.overlap_notes(corpora, training),
                *study.notes,
                *caveats,
            ],
            "standing": ranking,
            "references": [one.describe() for one in references],
            "tracked_rate": networks.scores if networks else {},
        }
        with staged(out, stale=FILES, last=MANIFEST) as scratch:
            manifest = write_model(
                scratch,
                settings.name,
                outputs,
                final.optional,
                final_networks,
                training=training,
                mlflow_run=run.id,
            )
            basic = outputs["basic"].candidate
            page = pages.page(manifest, scores, model, compared, basic, references)
            _write_reports(scratch, manifest, scores, page)
        _write_candidates(out / "candidates", candidates, study, networks)

        for one in bars.track(tuned, description="Tracking"):
            run.log_trials(one.candidate.problem.task, one.candidate.family, one.trials)
        run.log({}, {f"test_{e.task}_{k}": v for e in model for k, v in e.scores["pooled"].items()})
        registered = run.register(settings.name, out, promote=ranking["is_champion"])
    families = {tested.task: tested.method for tested in model}
    return _result(out, _score_table(compared), families, registered, training, scores)


def _train_rate_alone(
    corpora: Sequence[Corpus], out: Path, settings: Settings, bars: Progress
) -> Training:
    """Heart rates say nothing of single pulses, so the base model's beats and classifiers stay."""
    if settings.from_scratch:
        raise InputError(
            "Heart rates alone can teach the rate tracker, but not where the beats are. Leave "
            f"{option('from_scratch')} out, or add a corpus with reference_r_peaks.csv."
        )
    table, notes = about.no_pulses(), [_RATE_ALONE.format(base=settings.base.name)]
    test_subjects = _draw_test_subjects(corpora, table, settings)
    if not test_subjects:
        notes.append("There is only one subject, so nobody was left to test the tracker on.")
    training = about.describe_training(corpora, table, test_subjects, settings)
    with tracking.start_run(settings.tracking_uri, settings.name) as run:
        _log_inputs(run, training)
        trainer = _network_trainer(corpora, settings, out, bars, run)
        tested = trainer.train(test_subjects)
        with TemporaryDirectory() as folder:
            write_with_new_networks(Path(folder), settings, tested)
            contender = standing.Contender(load_model(folder), corpora, test_subjects, bars)
            ranking, caveats = _rank(contender, [], settings, run)
        networks = trainer.refit() if settings.refit and test_subjects else tested
        notes += [*about.overlap_notes(corpora, training), *caveats]
        scores = {
            "model": [],
            "compared": [],
            "selection": {},
            "labels": {},
            "notes": notes,
            "standing": ranking,
            "references": [],
            "tracked_rate": tested.scores,
        }
        with staged(out, stale=FILES, last=MANIFEST) as scratch:
            manifest = write_with_new_networks(
                scratch, settings, networks, training=training, mlflow_run=run.id
            )
            _write_reports(scratch, manifest, scores, pages.page(manifest, scores, [], [], None))
        registered = run.register(settings.name, out, promote=ranking["is_champion"])
    return _result(out, _score_table([]), {}, registered, training, scores)


def _rank(
    contender: standing.Contender,
    baselines: list[standing.Rival],
    settings: Settings,
    run: tracking.Run,
) -> tuple[dict[str, Any], list[str]]:
    """The ``standing`` of ``scores.json``, and the notes that go with it."""
    rivals, uri = [contender.against(standing.SHIPPED, load_model()), *baselines], None
    with TemporaryDirectory() as folder:
        try:
            if uri := run.champion(settings.name, Path(folder) / "champion"):
                champion = load_model(Path(folder) / "champion")
                rivals.insert(0, contender.against(standing.CHAMPION, champion))
        except InputError as error:
            rivals.insert(0, standing.Rival(standing.CHAMPION, problem=str(error), is_missing=True))
    is_champion, why = standing.promotion(rivals, settings.promote)
    ranking = {
        "verdict": standing.verdict(rivals, len(contender.test_subjects)),
        "is_champion": is_champion,
        "promotion": why,
        "last_champion": uri,
        "rivals": [rival.describe() for rival in rivals],
    }
    if contest.INTERVALS in contender.counts:
        ranking |= contest.precision_and_yield(contender.counts[contest.INTERVALS])
    could_fine_tune = settings.has_networks and not settings.network
    hint = standing.network_hint(contender.counts) if could_fine_tune else []
    return ranking, [*standing.caveats(rivals), *hint]


def _network_trainer(
    corpora: Sequence[Corpus], settings: Settings, out: Path, bars: Progress, run: tracking.Run
) -> "NetworkTrainer":
    from sqi_ml_training.network.run import NetworkTrainer  # it imports torch

    def log(step: int, figures: Mapping[str, float]) -> None:
        run.log({}, figures, step)

    return NetworkTrainer(corpora, settings, out / "study", bars, log)


def _read_pulses(
    corpora: Sequence[Corpus], settings: Settings, bars: Progress, networks: TrainedNetworks | None
) -> pd.DataFrame:
    """The pulses that the networks find, or without any those of the classic detector."""
    if settings.network:  # a corpus with heart rates alone teaches only the networks
        corpora = [corpus for corpus in corpora if not _has_rates_alone(corpus)]
    own = _for_pulses(settings, networks)
    features = list(dict.fromkeys([*own.features, *BASELINE_FEATURES]))
    finder = networks.finder() if networks else None
    return read_table(
        corpora, features, bars, augment_seed=own.augment_seed, weights=own.weights, network=finder
    )


def _has_rates_alone(corpus: Corpus) -> bool:
    has_more = any(len(record.labels) or len(record.r_peaks) for record in corpus.records)
    return any(len(record.hr) for record in corpus.records) and not has_more


def _for_pulses(settings: Settings, networks: TrainedNetworks | None) -> Settings:
    """While the networks are still to be trained, a quick look at the pulses is enough."""
    if settings.network and not networks:
        return replace(settings, feature_set=",".join(BASELINE_FEATURES), augment=False)
    return settings


def _draw_test_subjects(
    corpora: Sequence[Corpus], table: pd.DataFrame, settings: Settings
) -> set[str]:
    """People with heart rates alone have no pulses in the table, yet are dealt out too."""
    rows = table.reindex(columns=["corpus", "subject", "basic", "high"])
    if settings.network:
        with_rates = [(c.name, r.subject) for c in corpora for r in c.records if len(r.hr)]
        others = pd.DataFrame(with_rates, columns=["corpus", "subject"])
        rows = pd.concat(
            [rows, others[~others["subject"].isin(rows["subject"])]], ignore_index=True
        )
    if rows["subject"].nunique() < 2:
        return set()
    return set(rows["subject"][splits.held_out(rows, settings.test_share, settings.seed)])


def _split(
    table: pd.DataFrame, test_subjects: set[str], settings: Settings, out: Path, bars: Progress
) -> tuple[Study, pd.DataFrame]:
    held = table["subject"].isin(test_subjects)
    return Study(settings, out / "study", bars, table[~held]), table[held & table["real"]]


def _log_inputs(run: tracking.Run, training: Mapping[str, Any]) -> None:
    corpora = enumerate(training["corpora"])
    fingerprints = {f"corpus_{n}": f"{one['name']} {one['sha256']}" for n, one in corpora}
    run.log(training["settings"] | fingerprints, {})


def _result(
    out: Path,
    table: pd.DataFrame,
    families: dict[str, str],
    registered: str,
    training: Mapping[str, Any],
    scores: Mapping[str, Any],
) -> Training:
    rate_notes, ranking = about.rate_notes(scores["tracked_rate"]), scores["standing"]
    notes = [*about.agreement_notes(training), *rate_notes, *scores["notes"]]
    verdict = f"{ranking['verdict']} {ranking['promotion']}"
    return Training(
        load_model(out), out, table, families, registered, notes, verdict, ranking["is_champion"]
    )


def _score_table(compared: Sequence[TestedMethod]) -> pd.DataFrame:
    rows = [
        (one.task, one.method, one.cv_auc, *(one.scores["pooled"][name] for name in ("auc", "mcc")))
        for one in sorted(compared, key=lambda one: one.task)
    ]
    return pd.DataFrame(rows, columns=["task", "method", "cv_auc", "test_auc", "test_mcc"])


def _write_reports(
    folder: Path, manifest: dict[str, Any], scores: dict[str, Any], page: str
) -> None:
    write_json(scores, folder / "scores.json")
    (folder / CARD).write_text(pages.card(manifest, scores), encoding="utf-8")
    (folder / "report.html").write_text(page, encoding="utf-8")


def _write_candidates(
    folder: Path, candidates: Sequence[Candidate], study: Study, networks: TrainedNetworks | None
) -> None:
    """A model folder for each family compared, for users who prefer a runner-up."""
    for family in study.settings.families if len(study.settings.families) > 1 else []:
        outputs = study.choose_outputs([one for one in candidates if one.family == family])
        with staged(folder / family, stale=FILES, last=MANIFEST) as scratch:
            write_model(
                scratch, f"{study.settings.name}-{family}", outputs, study.optional, networks
            )
