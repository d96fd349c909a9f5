import subprocess

import pytest

from coa_jax.cli import words


@pytest.mark.parametrize(
    "rest",
    [
        *(
            "{x} | head -1",
            "{x}|head",
            "{x} > log",
            "{x} 2>&1",
            "{x} 2>/dev/null",
            "{x} <in",
            "{x} && cat out",
        ),
        *("{x}; cat out", "{x} &", "--at={x}|head", "{x} --out=a; cat a", "'a b'|cat {x}"),
        *("$(cat n) {x}", "`cat n` {x}", "$HOME/data {x}", "${N} {x}"),
    ],
)
def test_shell_syntax_is_refused(rest):
    with pytest.raises(ValueError, match="sh -c"):
        words.split(f"./sim {rest}", windows=False)


def test_the_suggestion_keeps_one_argument_per_variable():
    with pytest.raises(ValueError, match="without a shell") as refusal:
        words.split("./sim {x} 'a {x}'| head -1", windows=False)
    suggested = words.split(str(refusal.value).partition("name a shell: ")[2], windows=False)
    assert suggested == ["sh", "-c", """./sim "$@" 'a {x}'| head -1""", "sh", "{x}"]


def test_quoted_syntax_and_values_stay_arguments():
    line = r"""sim '|' ">" \; "$(a) \" &" --sep=; --columns=a;b f({x})*2 ${x}"""
    expected = ["sim", "|", ">", ";", '$(a) " &', "--sep=;", "--columns=a;b", "f({x})*2", "${x}"]
    assert words.split(line, windows=False) == expected


def test_windows_reads_what_its_own_programs_would():
    typed = [
        r"C:\Program Files\sim.exe",
        r"\\host\c$\a",
        "C:\\my dir\\",
        'say "a|b"',
        r"a\"b",
        "",
        "O'Brien",
        "a;b",
    ]
    assert words.split(subprocess.list2cmdline(typed), windows=True) == typed
    line = r"""python 'my dir\a.py' --out="a b" {x}"""
    assert words.split(line, windows=True) == ["python", r"my dir\a.py", "--out=a b", "{x}"]
    for line, message in [("sim {x} | more", "without a shell"), ('sim "{x}', "closing")]:
        with pytest.raises(ValueError, match=message):
            words.split(line, windows=True)
