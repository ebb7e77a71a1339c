"""Generated expressions, compiled and run by NumPy: tracing keeps NumPy's meaning, or declines."""

import numpy as np
import pytest

import femspde as fs
from femspde.kernels import pointwise
from femspde.kernels.expressions import derivatives, evaluated
from femspde.kernels.pointwise import compile_program
from femspde.kernels.tracing import Traced, UntraceableError, traced

LEAVES = ["u", "v", "x", "t", "(u > 0)", "(v <= x)", "(x > 0)", "(t > 0.5)", "np.less(t, 2)", "0", "1", "1.0", "2"]
LEAVES += ["-3", "0.5", "True", "np.float32(0.1)", "np.uint8(3)", "x.astype(np.float32)", "x.astype(int)"]
UNARY = ["-{}", "+{}", "~{}", "abs({})", "np.square({})", "np.sqrt({})", "np.sign({})", "np.floor({})", "np.exp({})"]
UNARY += ["np.logical_not({})", "np.ones_like({})", "np.tanh({})"]
BINARY = [f"{{}} {sign} {{}}" for sign in ("+", "+", "-", "*", "*", "/", "**", "%", "&", "|", "^", "<", "==")]
BINARY += [f"np.{name}({{}}, {{}})" for name in ("maximum", "minimum", "heaviside", "logical_or")]
TERNARY = ["np.where({}, {}, {})", "np.clip({}, {}, {})"]


def generated(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(LEAVES)
    form = rng.choice([*UNARY, *BINARY, *BINARY, *TERNARY])
    return "(" + form.format(*(generated(rng, depth - 1) for _ in range(form.count("{}")))) + ")"


@pytest.mark.filterwarnings("ignore")
def test_generated_expressions_agree_with_numpy():
    rng = np.random.default_rng(0)
    state = np.round(2 * rng.standard_normal((2, 5, 32)) * 4) / 4
    names = {"np": np, "x": np.linspace(-1, 1.5, 5)[:, None]}
    leaves = {"u": Traced("state", 0), "v": Traced("state", 1), "t": Traced("time")}
    cases = []
    while len(cases) < 1000:
        text = generated(rng, 3)
        try:
            expected = np.asarray(eval(text, names | {"u": state[0], "v": state[1], "t": 0.75}))
            result = traced(eval(text, names | leaves))
        except (UntraceableError, TypeError, ValueError, ArithmeticError):
            continue
        if expected.dtype.kind != "c" and result.leaves:
            cases.append((text, np.broadcast_to(expected, (5, 32)).astype(float), result))
    given = {("state", 0): state[0], ("state", 1): state[1], ("time",): 0.75}
    compiled = cases[:40]
    program = compile_program([result for *_, result in compiled], 5)
    # The program writes as many layers as it has results.
    block = np.concatenate([state, np.zeros((len(compiled) - 2, 5, 32))])
    for values, (text, expected, _) in zip(program.evaluate(block, block, (0.75, 0, 0)), compiled, strict=True):
        np.testing.assert_allclose(values, expected, rtol=1e-12, atol=1e-14, err_msg=text)
    for text, expected, result in cases:
        values = np.broadcast_to(evaluated([result], given)[0], (5, 32))
        assert np.allclose(values, expected, rtol=1e-12, atol=1e-14, equal_nan=True), text


def test_code_is_shared_by_expressions_of_one_form_and_no_others():
    forms = ["a * u - x * v", "a * v - x * u", "x * u - a * v", "a * u - x * u", "a * u + x * v", "x * v - a * u"]
    rng, addresses = np.random.default_rng(0), set()
    for nodes in (3, 7):
        state, data = rng.standard_normal((2, nodes, 32)), {"a": rng.random(), "x": rng.random((nodes, 1))}
        for text in forms:
            program = compile_program([eval(text, data | {"u": Traced("state", 0), "v": Traced("state", 1)})], nodes)
            expected = eval(text, data | {"u": state[0], "v": state[1]})
            np.testing.assert_allclose(program.evaluate(state, state, (0, 0, 0))[0], expected, atol=1e-14)
            addresses.add(program.address)
    assert len(addresses) == len(forms)


def test_derivatives_agree_with_differences():
    def function(u):
        smooth = np.sin(u) * np.exp(u) / (2 + np.cos(u)) + np.log1p(u) ** 1.5 + 2.0**u - np.tanh(u) * np.arctan(u)
        return smooth + np.sqrt(abs(u - 1)) + np.maximum(u, 0.7) + np.where(u > 1, np.log(u), -u) + u % 0.4

    u, leaf = np.linspace(0.11, 2.03, 9), Traced("state", 0)
    (ours,) = evaluated(derivatives([function(leaf)], leaf), {("state", 0): u})
    np.testing.assert_allclose(ours, (function(u + 1e-6) - function(u - 1e-6)) / 2e-6, rtol=1e-6)


def test_a_failure_to_compile_is_reported_once(monkeypatch):
    def fail(source):
        raise RuntimeError("no target")

    monkeypatch.setattr(pointwise, "_compile", fail)
    monkeypatch.setattr(pointwise, "_codes", pointwise.Once())
    result = fs.estimate(fs.models.anderson("interval"), relative=0.2, seed=1, workers=1, progress=False)
    assert sum("Compiling the step failed" in warning for warning in result.warnings) == 1
