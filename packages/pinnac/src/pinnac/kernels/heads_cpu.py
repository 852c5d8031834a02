"""One physics head and its residual in numba, with one beat in each SIMD lane.

Each layer passes on its value and its rate (time derivative), as in ``states_and_rates``. So a
layer's array has two rows per unit: all the values, and then all the rates.
"""

from numba.extending import register_jitable

from physioprior.kernels.simd.exponentials import LOG2_E, exp2, sigmoid, tanh
from physioprior.kernels.simd.memory import row, store
from physioprior.kernels.simd.vector import Array, Vector, horizontal_sum, inlined, splat

# The places in a head's constants. Those from TREND on hold pairs, for V and W.
TIME_SCALE, UPSTROKE_RATE, CURRENT_SCALE, DRIVEN = range(4)
TREND, START, SPEED, GAIN, COEFFICIENTS = range(4, 14, 2)

Weights = tuple[Array, Array, Array, Array, Array]  # in the order of ``PhysicsHeads``
Layers = tuple[Array, Array, Array, Array]  # the time inputs, two hidden layers, and the output


@inlined
def workspace_rows(n_units: int) -> int:
    return 10 + 4 * n_units


@register_jitable  # returning views needs reference counts
def split_layers(workspace: Array) -> Layers:
    middle = len(workspace) // 2 + 1
    return workspace[:6], workspace[6:middle], workspace[middle:-4], workspace[-4:]


@inlined
def _dense(x: Array, weight: Array, out: Array) -> None:
    """Multiply the values and the rates by ``weight`` (inputs, outputs)."""
    n_in, n_out = weight.shape
    for j in range(n_out):
        value = rate = splat(0.0)
        for i in range(n_in):
            value = value + row(x, i) * weight[i, j]
            rate = rate + row(x, n_in + i) * weight[i, j]
        store(out, (j, 0), value)
        store(out, (n_out + j, 0), rate)


@inlined
def _dense_backward(x: Array, weight: Array, d_out: Array, d_x: Array, d_weight: Array) -> None:
    n_in, n_out = weight.shape
    for i in range(n_in):
        d_value = d_rate = splat(0.0)
        for j in range(n_out):
            d_value = d_value + row(d_out, j) * weight[i, j]
            d_rate = d_rate + row(d_out, n_out + j) * weight[i, j]
            products = row(x, i) * row(d_out, j) + row(x, n_in + i) * row(d_out, n_out + j)
            d_weight[i, j] += horizontal_sum(products)
        store(d_x, (i, 0), d_value)
        store(d_x, (n_in + i, 0), d_rate)


@inlined
def _tanh(x: Array, unit: int, offset: Vector) -> None:
    """Add ``offset`` to a unit's value, and apply tanh in place."""
    rate_row = len(x) // 2 + unit
    value = tanh(row(x, unit) + offset)
    store(x, (unit, 0), value)
    store(x, (rate_row, 0), row(x, rate_row) * (1.0 - value * value))


@inlined
def _tanh_backward(out: Array, d_out: Array) -> None:
    """Turn the gradients of tanh's outputs into those of its inputs, in place."""
    n_units = len(out) // 2
    for unit in range(n_units):
        value, d_rate = row(out, unit), row(d_out, n_units + unit)
        slope = 1.0 - value * value
        d_value = row(d_out, unit) * slope - 2.0 * value * row(out, n_units + unit) * d_rate
        store(d_out, (unit, 0), d_value)
        store(d_out, (n_units + unit, 0), d_rate * slope)


@inlined
def _onset(t: Vector, speed: float) -> tuple[Vector, Vector]:
    remainder = exp2(t * (-LOG2_E * speed))
    return 1.0 - remainder, remainder * speed


@inlined
def _field(v: Vector, w: Vector, current: Vector, c: Array) -> tuple[Vector, Vector, Vector]:
    """A cubic with the coefficients of ``residuals._monomials``, and its slopes along V and W."""
    along_w = (v * c[5] + c[3]) * v + c[1]
    value = ((v * c[4] + c[2]) * v + c[0]) * v + w * along_w + current * c[6]
    along_v = (v * (3 * c[4]) + 2 * c[2]) * v + c[0] + w * (v * (2 * c[5]) + c[3])
    return value, along_v, along_w


@inlined
def forward(
    c: Array, weights: Weights, t: Vector, current: Vector, projected: Array, layers: Layers
) -> Vector:
    """Return V. The output layer is left with V's logit, W, and their rates."""
    from_clock, hidden_weight, hidden_bias, output_weight, output_bias = weights
    clock, first, second, output = layers
    time, decay = t * c[TIME_SCALE] - 1.0, exp2(t * (-LOG2_E * c[UPSTROKE_RATE]))
    drive = (current * c[CURRENT_SCALE] - 1.0) * c[DRIVEN]
    rates = splat(c[TIME_SCALE]), decay * -c[UPSTROKE_RATE], splat(0.0)
    for index, value in enumerate((time, decay, drive, *rates)):
        store(clock, (index, 0), value)
    _dense(clock, from_clock, first)
    for unit in range(len(projected)):
        _tanh(first, unit, row(projected, unit))
    _dense(first, hidden_weight, second)
    for unit in range(len(projected)):
        _tanh(second, unit, splat(hidden_bias[0, unit]))
    _dense(second, output_weight, output)
    for k in range(2):
        value = row(output, k) * c[GAIN + k] + time * c[TREND + k] + output_bias[0, k]
        rate = row(output, 2 + k) * c[GAIN + k] + c[TREND + k] * c[TIME_SCALE]
        onset, onset_rate = _onset(t, c[SPEED + k])
        store(output, (k, 0), onset * value + c[START + k])
        store(output, (2 + k, 0), onset * rate + onset_rate * value)
    return sigmoid(row(output, 0))


@inlined
def backward(
    c: Array, weights: Weights, t: Vector, current: Vector, layers: Layers,
    d_v: Vector, d_residual: Vector, d_layers: Layers, d_weights: Weights,
) -> Vector:  # fmt: skip
    """Return the squared residual, and add to ``d_weights``.

    The first hidden layer of ``d_layers`` is left with the gradient of ``projected``.
    """
    (clock, first, second, output), (d_clock, d_first, d_second, d_output) = layers, d_layers
    v, w, logit_rate = sigmoid(row(output, 0)), row(output, 1), row(output, 2)
    slope = v * (1.0 - v)
    v_field, v_along_v, v_along_w = _field(v, w, current, c[COEFFICIENTS::2])
    w_field, w_along_v, w_along_w = _field(v, w, current, c[COEFFICIENTS + 1 :: 2])
    v_error, w_error = slope * logit_rate - v_field, row(output, 3) - w_field

    d_v_error, d_w_error = 2.0 * v_error * d_residual, 2.0 * w_error * d_residual
    d_v = d_v + d_v_error * ((1.0 - 2.0 * v) * logit_rate - v_along_v) - d_w_error * w_along_v
    d_values = d_v * slope, 0.0 - d_v_error * v_along_w - d_w_error * w_along_w
    d_rates = d_v_error * slope, d_w_error
    for k in range(2):
        onset, onset_rate = _onset(t, c[SPEED + k])
        d_value = onset * d_values[k] + onset_rate * d_rates[k]
        d_weights[4][0, k] += horizontal_sum(d_value)
        store(d_output, (k, 0), d_value * c[GAIN + k])
        store(d_output, (2 + k, 0), onset * d_rates[k] * c[GAIN + k])

    _dense_backward(second, weights[3], d_output, d_second, d_weights[3])
    _tanh_backward(second, d_second)
    for unit in range(len(second) // 2):
        d_weights[2][0, unit] += horizontal_sum(row(d_second, unit))
    _dense_backward(first, weights[1], d_second, d_first, d_weights[1])
    _tanh_backward(first, d_first)
    _dense_backward(clock, weights[0], d_first, d_clock, d_weights[0])
    return v_error * v_error + w_error * w_error
