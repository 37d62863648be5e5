"""`krige --by`: each group apart, with one factorisation for those that can share it."""

from collections.abc import Callable
from itertools import product

import numpy as np

from krigcli.engine.arrays import Array, chunks, groups_of
from krigcli.errors import DataError, SparseDataError, counted, listing
from krigcli.io.layers import Layers
from krigcli.jobs.modelling import establish
from krigcli.jobs.run import Run
from krigcli.jobs.study import Study
from krigcli.jobs.targets import Targets
from krigcli.jobs.tiling import Member, predict
from krigcli.log import Log


def predict_groups(run: Run, study: Study, targets: Targets, sides: Array | None, layers: Layers) -> None:
    assert study.groups is not None
    name, labels = study.groups.name, study.groups.labels
    failed = dict.fromkeys(range(len(labels)), "Too few points: no row has a value.")
    empty_targets, solvers = 0, set()
    with run.log.groups(name) as log_of:
        sets = _model_groups(run, study, targets, sides is None and not run.options.over, failed, log_of)
        for members in run.log.track("Kriging", sets, len(sets)):
            log = log_of(listing((member.label for member in members), 3))
            try:
                solvers.add(predict(run, members, targets, sides, layers, log).name)
                empty_targets += len(members) * sum(log.facts["no_data"].values())
            except DataError as error:
                failed |= {member.number: str(error) for member in members}
    if len(failed) == len(labels):
        raise DataError(f"No group of '{name}' can be kriged. {next(iter(failed.values()))}")
    for number, reason in sorted(failed.items()):
        run.log.warn(f"{name} {labels[number]} is left empty. {reason}")
        for variable, rows in product(layers.variables, chunks(len(targets.places), 1 << 20)):
            layers.store.write(
                layers.numbers(variable)[number], rows.start, np.full(rows.stop - rows.start, np.nan)
            )
    models = {m.label: m.modelled.model for members in sets for m in members if m.number not in failed}
    first, shared = next(iter(models.values())), len({model.text() for model in models.values()}) == 1
    layers.metadata["model"] = first.text() if shared else "fitted to each group"
    run.log.note("Model", first.text(4) if shared else "fitted to each group; -v shows them")
    run.log.note(
        "Groups",
        f"{len(labels):,} of '{name}', {len(failed):,} empty; "
        f"{counted(len(sets), 'factorisation')} ({listing(sorted(solvers))})",
        factorisations=len(sets),
        empty_groups=[labels[number] for number in sorted(failed)],
        models={label: model.text() for label, model in models.items()},
    )
    if empty_targets:
        run.log.note("No data", f"{counted(empty_targets, 'target')} over all groups; -v gives the reasons")


def _model_groups(
    run: Run,
    study: Study,
    targets: Targets,
    may_share: bool,
    failed: dict[int, str],
    log_of: Callable[[str], Log],
) -> list[list[Member]]:
    """Sets of groups with the same stations and model. Those that succeed leave `failed`."""
    assert study.groups is not None and study.group is not None
    labels, sample = study.groups.labels, targets.sample()
    alike: dict[object, list[Member]] = {}
    for rows in run.log.track("Modelling", groups_of(study.group), len(labels)):
        number = int(study.group[rows[0]])
        # In order of place, so that groups which list the same stations differently still match.
        part = study.part(rows[np.lexsort(study.coords[rows].T)])
        try:
            if part.samples.site_count < 2:
                raise SparseDataError("Too few points: it has a single location.")
            modelled = establish(run, part, log_of(labels[number]), sample)
        except SparseDataError as error:
            failed[number] = str(error)
            continue
        points = modelled.samples.points
        arrays = points.coords, points.drift, points.axis, modelled.samples.error_variance
        key = (modelled.model.text(), part.drift.present, *(a if a is None else a.tobytes() for a in arrays))
        alike.setdefault(key if may_share else number, []).append(
            Member(number, labels[number], part, modelled)
        )
        del failed[number]
    return list(alike.values())
