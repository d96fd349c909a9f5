import contextlib
import math

import pytest

from coa_jax.cli.command import Command
from coa_jax.cli.metrics import Metric


def read(text, name="loss", piece=10**9):
    metric = Metric(name)
    for start in range(0, len(text), piece):
        metric.feed(text[start : start + piece])
    metric.feed("\n")
    return metric


@pytest.mark.parametrize("piece", [1, 10**9])
@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("loss=0.3\nloss: .2\r\nloss = 1e-1, acc=1", [0.3, 0.2, 0.1]),
        ("5/5 - 0s - val_loss: 9 - val/loss: 9 - loss_2: 9 - loss: 0.3 (best loss: 0.1)", [0.3]),
        ("{'epoch': 1, 'loss': np.float64(0.3)}\nloss=tensor(-2., grad_fn=<Mean>)", [0.3, -2]),
        ('{"val_loss": 9, "loss": 0.3}\n{"loss": null}\n{"eval": {"loss": "0.2"}}', [0.3, 0.2]),
        ('{"loss": [3, 2, 1]}\n{"message": "loss=0.5"}\n{\n  "loss": 0.25,\n}', [3, 2, 1, 0.5, 0.25]),
        ("10% loss=9\r99% \x1b[1mloss\x1b[0m=\x1b[32m0.3\r   \r", [0.3]),
        ("loss: 93.5%\nThe loss: 0.5.\nloss=−1.5D−02\nloss=2,acc=1", [93.5, 0.5, -0.015, 2]),
        ("loss improved from 2 to 1\nloss: n/a\nloss: information\nLoss=1", []),
        ('loss=-inf\n{"loss": Infinity}', [-math.inf, math.inf]),
    ],
)
def test_the_values_in_a_log(text, values, piece):
    metric = read(text, piece=piece)
    assert (metric.values, metric.doubt) == (values, None)


@pytest.mark.parametrize("value", ["0,3", "1,234.5", "1.234.567", "3/10", "12ms", "1.5k", "01:30"])
def test_a_number_that_could_be_misread_is_not_read(value):
    metric = read(f"loss={value} and more")
    assert not metric.values and repr(value) in metric.doubt


def test_a_nested_name_needs_its_path_only_if_it_is_ambiguous():
    line = '{"train": {"loss": 1}, "val": {"loss": 2}}'
    assert read(line, "val.loss").values == [2]
    assert "train.loss or val.loss" in read(line).doubt


def test_a_command_gives_the_last_value_on_either_stream_and_suggests_a_name(capsys):
    line = """sh -c 'echo val_loss=9; echo "val_loss: $1" >&2; echo done' sh {x}"""
    with contextlib.closing(Command(line, metric="val_loss")) as command:
        assert command([0.25]) == 0.25
    with contextlib.closing(Command(line, metric="valid_loss")) as command:
        assert math.isnan(command([0.25]))
    assert "did you mean 'val_loss'" in capsys.readouterr().err
