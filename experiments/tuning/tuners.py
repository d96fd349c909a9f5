"""The tuners under comparison. Each gives the settings that it tried, with the values that it was told."""

import warnings

import optuna
from optuna import samplers

import coa_jax as coa

optuna.logging.set_verbosity(optuna.logging.ERROR)


def suggest(trial, space):
    """A space of coa-jax in Optuna's terms."""
    params = {}
    for name, kind in space.items():
        if isinstance(kind, coa.Choice):
            params[name] = trial.suggest_categorical(name, list(kind.options))
            if isinstance(kind.options, dict):
                params |= suggest(trial, kind.options[params[name]])
        else:
            draw = trial.suggest_int if isinstance(kind, coa.Int) else trial.suggest_float
            params[name] = draw(name, kind.low, kind.high, log=kind.log, step=kind.step)
    return params


def _in_optuna(make_sampler):
    def run(objective, space, trials, seed):
        with warnings.catch_warnings(action="ignore"):  # some options are experimental
            study = optuna.create_study(sampler=make_sampler(seed))
            study.set_user_attr("unconditional", list(space))
            study.optimize(lambda trial: objective(suggest(trial, space)), trials)
        return [(trial.params, trial.value) for trial in study.trials]

    return run


def _tune(objective, space, trials, seed):
    return [
        (trial.params, trial.value) for trial in coa.tune(objective, space, trials=trials, seed=seed).trials
    ]


def coa_sampler(seed):
    from coa_jax.optuna import COASampler

    return COASampler(seed=seed)


class _SteadyCmaEs(samplers.CmaEsSampler):
    """Optuna's sampler raises if a conditional parameter leaves its search space, so none may enter it."""

    def infer_relative_search_space(self, study, trial):
        space = super().infer_relative_search_space(study, trial)
        return {name: each for name, each in space.items() if name in study.user_attrs["unconditional"]}


def _cma_es(seed):
    """It cannot search choices or conditional parameters, so TPE does that for it."""
    return _SteadyCmaEs(seed=seed, with_margin=True, independent_sampler=samplers.TPESampler(seed=seed))


def _gp(seed):
    return samplers.GPSampler(seed=seed, independent_sampler=samplers.TPESampler(seed=seed))


TUNERS = {
    "coa.tune": _tune,
    "COASampler": _in_optuna(coa_sampler),
    "TPE": _in_optuna(lambda seed: samplers.TPESampler(seed=seed)),
    "TPE, univariate": _in_optuna(lambda seed: samplers.TPESampler(seed=seed, multivariate=False)),
    "TPE, grouped": _in_optuna(lambda seed: samplers.TPESampler(seed=seed, multivariate=True, group=True)),
    "CMA-ES": _in_optuna(_cma_es),
    "Random": _in_optuna(lambda seed: samplers.RandomSampler(seed=seed)),
    "GP": _in_optuna(_gp),
}
SIZED_TO_THE_BUDGET = {"coa.tune"}  # the others' short runs are the beginnings of their long ones
