// One thread for each pixel. The contracts stand in deblur/backend/pointwise.py.
#include "common.cuh"

typedef signed char Bound;

// The weight that is left to a datum which misses the model by `gap`.
template <typename T> HELPER T faded(T weight, T gap, T tolerance) {
  const T ratio = gap / tolerance;
  return weight / larger<T>(1, weight * ratio * ratio);
}

// A datum that is only a bound does not object to a model beyond it.
template <typename T> HELPER T gap_to(T datum, T model, Bound bound) {
  return bound * (datum - model) < 0 ? 0 : datum - model;
}

// The place one step along an axis of a periodic grid.
HELPER Index neighbour(Index i, int axis, int step, Index depth, Index height, Index width) {
  const Index stride = axis == 0 ? 1 : axis == 1 ? width : width * height;
  const Index length = axis == 0 ? width : axis == 1 ? height : depth;
  const Index to = i / stride % length + step;
  return i + (step + (to < 0 ? length : to == length ? -length : 0)) * stride;
}

template <typename T>
KERNEL fit_data(Index rows, Index width, T* model, const T* data, const T* weights, const Bound* bounds,
                T* state, const T* tolerances, Index rows_each, T penalty, T relaxation) {
  const Index i = thread_number();
  if (i >= rows * width) return;
  const T v = relaxation * model[i] + state[i], tolerance = tolerances[i / (rows_each * width)];
  const T weight = bounds[i] ? weights[i] : faded(weights[i], data[i] - model[i], tolerance);
  const T u = v + weight * gap_to(data[i], v, bounds[i]) / (weight + penalty);
  state[i] = v - relaxation * u;
  model[i] = u + u - v;
}

template <typename T>
KERNEL misfit(Index rows, Index width, T* model, const T* data, const T* weights, const Bound* bounds,
              const T* tolerances, Index rows_each) {
  const Index i = thread_number();
  if (i >= rows * width) return;
  const T gap = gap_to(data[i], model[i], bounds[i]);
  model[i] = gap * faded(weights[i], gap, tolerances[i / (rows_each * width)]);
}

template <typename T>
KERNEL excess_ratio(Index rows, Index width, T* model, const T* data, const T* weights,
                    const Bound* bounds, const T* pedestals, Index rows_each) {
  const Index i = thread_number();
  if (i >= rows * width) return;
  const T level = larger<T>(model[i], 0), pedestal = pedestals[i / (rows_each * width)];
  model[i] = weights[i] * gap_to(data[i], level, bounds[i]) / (level + pedestal);
}

template <typename T>
KERNEL multiply_update(Index rows, Index width, T* x, T* ahead, const T* excess, const T* scale,
                       T momentum, T least) {
  const Index i = thread_number();
  if (i >= rows * width) return;
  const T next = ahead[i] * larger<T>(1 + excess[i] * scale[i], 0);
  ahead[i] = larger(next + momentum * (next - x[i]), least * next);
  x[i] = next;
}

template <typename T>
KERNEL overshoot_update(Index rows, Index width, T* x, T* ahead, const T* excess, T momentum, T extra,
                        T least) {
  const Index i = thread_number();
  if (i >= rows * width) return;
  const T next = larger(ahead[i] * smaller<T>(larger<T>(1 + excess[i], 0.25), 4), least);
  ahead[i] = larger<T>(next + momentum * (next - x[i]) + extra * (next - ahead[i]), next / 4);
  x[i] = next;
}

// A complex number is a pair of real ones.
template <typename T>
KERNEL multiply_spectra(Index rows, Index width, T* pairs, const T* factors, Index rows_each, T sign) {
  const Index i = thread_number(), j = i % (rows_each * width);
  if (i >= rows * width) return;
  const T a = pairs[2 * i], b = pairs[2 * i + 1], c = factors[2 * j], d = sign * factors[2 * j + 1];
  pairs[2 * i] = a * c - b * d;
  pairs[2 * i + 1] = a * d + b * c;
}

// The product in `Backend.filtered`. The responses take turns, each for a run of pictures. They have
// one part if they are real, and else two.
template <typename T>
KERNEL filter_spectra(Index pictures, Index size, T* pairs, const T* responses, Index parts, Index each,
                      Index count, T scale) {
  const Index i = thread_number();
  if (i >= pictures * size) return;
  const T* own = responses + parts * (i / size / each % count * size + i % size);
  const T a = pairs[2 * i], b = pairs[2 * i + 1], c = scale * own[0], d = parts == 2 ? scale * own[1] : 0;
  pairs[2 * i] = a * c - b * d;
  pairs[2 * i + 1] = a * d + b * c;
}

template <typename T>
KERNEL solve_spectra(Index rows, Index width, T* data, T* pull, const T* transfer, const T* inverse,
                     Index rows_each, Index channels, Index psfs, Index own_members,
                     Index own_channels) {
  const Index i = thread_number(), plane = rows_each * width;
  if (i >= rows * width) return;
  const Index member = i / plane / channels, channel = i / plane % channels, at = i % plane;
  const T factor = inverse[(member % own_members * own_channels + channel % own_channels) * plane + at];
  const T* response = transfer + 2 * (channel % psfs * plane + at);
  const T a = data[2 * i], b = data[2 * i + 1], c = response[0], d = response[1];
  const T real = (a * c + b * d + pull[2 * i]) * factor, imag = (b * c - a * d + pull[2 * i + 1]) * factor;
  pull[2 * i] = real;
  pull[2 * i + 1] = imag;
  data[2 * i] = real * c - imag * d;
  data[2 * i + 1] = real * d + imag * c;
}

// Here `rows` counts the rows of one channel, and a thread takes its pixel in every channel.
template <typename T>
KERNEL shrink_gradient(Index rows, Index width, const T* x, T* state, T* target, Index depth,
                       Index height, Index axes, Index channels, T relaxation, T threshold, T easing) {
  const Index task = thread_number(), volume = depth * height * width, size = rows * width * channels;
  if (task >= rows * width) return;
  const Index first = task / volume * channels * volume + task % volume, end = first + channels * volume;
  T steepness = 0, length = 0;
  for (int axis = 0; axis < axes; ++axis) {
    const Index step = neighbour(first, axis, 1, depth, height, width) - first;
    for (Index i = first; i < end; i += volume) {
      const T slope = x[i + step] - x[i], v = state[axis * size + i] += relaxation * slope;
      steepness += slope * slope;
      length += v * v;
    }
  }
  const T factor = 1 - threshold / larger<T>(sqrt(length) * (1 + easing * sqrt(steepness)), threshold);
  for (int axis = 0; axis < axes; ++axis)
    for (Index i = axis * size + first; i < axis * size + end; i += volume) {
      const T v = state[i], z = factor * v;
      target[i] = z + z - v;
      state[i] = v - relaxation * z;
    }
}

template <typename T>
KERNEL gradient_adjoint(Index rows, Index width, const T* field, T* out, Index depth, Index height,
                        Index axes, const T* factors, Index rows_each) {
  const Index i = thread_number(), size = rows * width;
  if (i >= size) return;
  T sum = 0;
  for (int axis = 0; axis < axes; ++axis)
    sum += field[axis * size + neighbour(i, axis, -1, depth, height, width)] - field[axis * size + i];
  out[i] = factors[i / (rows_each * width)] * sum;
}

template <typename T>
KERNEL strong_edges(Index rows, Index width, const T* x, T* out, Index height, T threshold) {
  const Index i = thread_number(), size = rows * width;
  if (i >= size) return;
  const T dx = x[neighbour(i, 0, 1, 1, height, width)] - x[i];
  const T dy = x[neighbour(i, 1, 1, 1, height, width)] - x[i];
  const bool strong = dx * dx + dy * dy >= threshold;
  out[i] = strong ? dx : 0;
  out[size + i] = strong ? dy : 0;
}

template <typename T>
KERNEL remove_spikes(Index rows, Index width, const T* x, T* out, Index height, const T* thresholds,
                     Index rows_each, T widths) {
  const Index i = thread_number(), column = i % width, y = i / width % height;
  if (i >= rows * width) return;
  const Index left = column > 0 ? -1 : 1, right = column < width - 1 ? 1 : -1;
  const Index up = y > 0 ? -width : width, down = y < height - 1 ? width : -width;
  const Index others[] = {up + left, up, up + right, down + left, down, down + right};
  T lowest = smaller(x[i + left], x[i + right]), highest = larger(x[i + left], x[i + right]);
  T low = highest, high = lowest;
#pragma unroll
  for (int k = 0; k < 6; ++k) {
    const T value = x[i + others[k]];
    low = smaller(low, larger(lowest, value));
    high = larger(high, smaller(highest, value));
    lowest = smaller(lowest, value);
    highest = larger(highest, value);
  }
  const T limit = thresholds[i / (rows_each * width)] + widths * (high - low);
  out[i] = larger(x[i] - high, low - x[i]) > limit ? T(0.5) * (low + high) : x[i];
}

template <typename T>
KERNEL bend(Index rows, Index width, const T* x, T* out, const T* curves, Index rows_each) {
    const Index i = thread_number();
    if (i >= rows * width) return;
    const T* curve = curves + 5 * (i / width / rows_each);
    const T value = x[i] - curve[0], above = larger(value, curve[1]), exponent = curve[2];
    const T bent = pow(above, exponent) * (T(1) + exponent * (value - above) / above);
    out[i] = curve[3] * bent + curve[4];
}

// Here `rows` counts the rows of one channel, and a thread takes its pixel in all three.
template <typename T>
KERNEL mix_colours(Index rows, Index width, const T* x, T* out, Index rows_each, const T* matrix) {
  const Index task = thread_number(), plane = rows_each * width, i = task + 2 * (task / plane * plane);
  if (task >= rows * width) return;
  const T red = x[i], green = x[i + plane], blue = x[i + 2 * plane];
  for (int c = 0; c < 3; ++c)
    out[i + c * plane] = matrix[3 * c] * red + matrix[3 * c + 1] * green + matrix[3 * c + 2] * blue;
}

template <typename T>
KERNEL take_step(Index rows, Index width, T* x, const T* step, T* planes, Index rows_each,
                 Index channels, const T* units, T darkest, T brightest) {
  const Index i = thread_number(), plane = rows_each * width;
  if (i >= rows * width) return;
  const Index member = i / plane / channels, channel = i / plane % channels;
  T* own = planes + member * (2 + 2 * channels) * plane + i % plane;
  const T moved = x[i] += step[i];
  own[(2 * channel + 2) * plane] = moved / units[member];
  own[(2 * channel + 3) * plane] = step[i] / units[member];
  if (channel == 0) own[0] = smaller(larger(moved, darkest), brightest);
}
