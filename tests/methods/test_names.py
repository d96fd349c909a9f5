import pytest

import coa_jax as coa
from coa_jax.methods import canonical_name, prepare


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("COA+", "coa-plus"),
        ("COAPlus", "coa-plus"),
        ("CMA-ES", "cma-es"),
        ("cma_es", "cma-es"),
        ("CMA\N{EN DASH}ES", "cma-es"),
        ("LSHADE", "l-shade"),
        ("L-SHADE-SPACMA", "lshade-spacma"),
        (" jSO", "jso"),
    ],
)
def test_a_method_is_known_as_papers_spell_it(typed, name):
    assert canonical_name(typed) == name
    assert type(prepare(typed, float, 2, 100)) is coa.METHODS[name]


def test_names_stay_distinct_and_an_unknown_one_is_kept():
    names = [*coa.METHODS, "de+", "My.py:Method"]
    assert [canonical_name(name) for name in names] == names
