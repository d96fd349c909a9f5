def two_points(fun, bounds, max_evals, seed):
    fun([9, 9])
    fun([0, 0])
