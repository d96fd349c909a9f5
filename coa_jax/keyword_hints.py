"""What to write here for the keywords of SciPy, Optuna, pycma and other libraries."""

from collections.abc import Collection

_SCIPY_BUDGET = "in SciPy's differential_evolution that is (maxiter + 1) × popsize × D"
_GENERATIONS = "maxiter max_iter max_iters maxiters max_iterations iterations niter n_iter num_iters iters"
_GENERATIONS += " generations n_gen ngen num_generations max_generations epochs max_steps steps"
_EVALUATIONS = "maxfev maxfun maxfevals maxeval max_nfev max_fev nfev budget n_evals evals n_calls n_trials"
_EVALUATIONS += " num_trials num_samples max_trials max_evaluations max_evals trials"
_POPULATION = "popsize pop_size population_size population npop n_particles swarmsize NP"
_TOLERANCES = "tol atol rtol ftol xtol gtol fatol xatol tolfun tolx tolerance"
_STARTS = "init x_init initial initial_guess initial_point initial_points init_params guess p0 y0 x0 start"
_SEEDS = "rng random_state random_seed prng_key rng_key key seed"
_WORKERS = "n_jobs njobs n_workers num_workers max_workers processes n_processes parallel pool executor"
_PROGRESS = "disp verbose verbosity show_progress_bar show_progress progress_bar progressbar iprint"
_DIRECTIONS = "maximize maximise minimize direction mode sense"
_ONLY_IN_MINIMIZE = "max_time callback progress checkpoint workers batched vectorized jit runs args"

# Foreign keywords, a keyword by which to know the calls that the advice suits, and the advice.
# The first row that fits is used. Of the methods' settings, `pop_size` marks every built-in one.
_HINTS = [
    (_GENERATIONS, "max_evals", f"use 'max_evals', which counts evaluations; {_SCIPY_BUDGET}"),
    (_EVALUATIONS, "max_evals", "use 'max_evals'"),
    (f"{_GENERATIONS} {_EVALUATIONS}", "trials", "use 'trials', the number of evaluations"),
    (_SEEDS, "seed", "use 'seed', which takes an int, a JAX key or a NumPy generator"),
    (_SEEDS, "key", "use 'key', as in key=jax.random.key(0)"),
    (_STARTS, "x0", "use 'x0' for one starting point or several; the others are random"),
    (_STARTS, "start", "use 'start' for settings to try first"),
    (_DIRECTIONS, "direction", "use 'direction', which is 'minimize' or 'maximize'"),
    (_DIRECTIONS, "directions", "use 'directions', with 'minimize' or 'maximize' for each objective"),
    ("constraints", "trials", "return coa.Evaluation(value, constraints=[...]) from the objective"),
    (_DIRECTIONS, "checkpoint", "the call's name gives the direction: use coa.maximize or coa.minimize"),
    (_DIRECTIONS, "bounds", "this call minimises; to maximise, negate the objective's value"),
    (_POPULATION, "pop_size", "use 'pop_size', the number of members"),
    (_POPULATION, "method", "it is a setting of the method, as in method=coa.COA(pop_size=50)"),
    (_POPULATION, "batch_size", "use 'batch_size' for the trials that are proposed together"),
    (_TOLERANCES, "tol", "use 'tol', which stops a run once its members' values agree that closely"),
    (_TOLERANCES, "trials", "all 'trials' are run, unless 'max_time' or 'callback' stops them"),
    (_PROGRESS, "progress", "use 'progress', as in progress=True"),
    (_WORKERS, "workers", "use 'workers', the number of processes, or -1 for one per core"),
    (f"{_WORKERS} workers runs", "key", "use jax.vmap over the key for several runs at once"),
    ("timeout time_limit maxtime time_budget max_seconds", "max_time", "use 'max_time', in seconds"),
    ("patience stall n_iter_no_change early_stopping", "max_stall", "use 'max_stall', in generations"),
    ("ftarget f_target f_min stopval", "target", "use 'target'"),
    ("n_runs num_runs restarts n_restarts n_starts repeats", "runs", "use 'runs' for independent runs"),
    ("func f fn objective objective_function", "fun", "use 'fun', the first argument"),
    ("func f fn fun", "objective", "use 'objective', the first argument"),
    (
        "lb ub lower upper xl xu lower_bounds upper_bounds space",
        "bounds",
        "give (low, high) pairs as 'bounds'",
    ),
    ("bounds dimensions search_space param_space param_distributions", "space", "use 'space'"),
    ("strategy algorithm algo solver optimizer sampler", "method", "use 'method', a name from coa.METHODS"),
    ("mutation recombination", "method", "COA learns it, from method=coa.COA(initial_f=, initial_cr=)"),
    (
        "sigma sigma0",
        "method",
        "it is a setting of the method, as in method=coa.METHODS['cma-es'](sigma=0.3)",
    ),
    ("updating", "method", "updating is always deferred, so leave it out"),
    ("jac hess hessp grad", "method", "the search needs no derivatives, so leave it out"),
    ("options", "method", "give each option as a keyword of its own, such as 'max_evals'"),
    ("kwargs", "args", "use 'args', or bind keywords with functools.partial"),
    ("callbacks", "callback", "use 'callback', one function"),
    ("storage", "checkpoint", "use 'checkpoint', the path of a file"),
    (
        f"{_ONLY_IN_MINIMIZE} {_WORKERS} {_PROGRESS}",
        "max_evals",
        "this call has no such option; see minimize",
    ),
    (f"{_GENERATIONS} {_EVALUATIONS} {_SEEDS}", "pop_size", "give 'max_evals' and 'seed' to minimize itself"),
]


def advice(keyword: str, valid: Collection[str]) -> str | None:
    """What to write in place of `keyword`, in a call that takes the `valid` ones."""
    return next((text for names, mark, text in _HINTS if keyword in names.split() and mark in valid), None)
