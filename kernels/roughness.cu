// One thread for each pixel. The contracts stand in deblur/backend/roughness.py.
#include "common.cuh"

// What to add to a place to reach its neighbours along one axis of a periodic grid.
struct Line {
  Index far_back, back, on, far_on;
};

HELPER Line line_at(Index i, Index length, Index stride) {
  const Index place = i / stride % length;
  const Index back = place > 0 ? place - 1 : length - 1, on = place + 1 < length ? place + 1 : 0;
  const Index far_back = back > 0 ? back - 1 : length - 1, far_on = on + 1 < length ? on + 1 : 0;
  return {(far_back - place) * stride, (back - place) * stride, (on - place) * stride,
          (far_on - place) * stride};
}

template <typename T> HELPER T bend_at(const T* x, Index before, Index i, Index after) {
  return (x[before] - x[i]) + (x[after] - x[i]);
}

// The mixed difference over the square that these two steps span.
template <typename T> HELPER T twist_at(const T* x, Index i, Index one, Index other) {
  return (x[i + one + other] - x[i + one]) - (x[i + other] - x[i]);
}

template <typename T>
KERNEL stiffen(Index rows, Index width, const T* x, const T* slopes, const T* bends, T* out, Index depth,
               Index height, T along_x, T along_y, T along_z, T rounding, T strength) {
  const Index i = thread_number(), size = rows * width;
  if (i >= size) return;
  const Line lines[] = {line_at(i, width, 1), line_at(i, height, width), line_at(i, depth, height * width)};
  const T squares[] = {along_x, along_y, along_z};
  T slope = 0, bend = 0;
#pragma unroll
  for (int a = 0; a < 3; ++a) {
    const Line one = lines[a], other = lines[(a + 1) % 3];
    const T first = x[i + one.on] - x[i], second = squares[a] * bend_at(x, i + one.back, i, i + one.on);
    const T mixed = twist_at(x, i, one.on, other.on);
    slope += squares[a] * first * first;
    bend += second * second + 2 * squares[a] * squares[(a + 1) % 3] * mixed * mixed;
  }
  const T share = strength / sqrt(slopes[i] * slope + bends[i] * bend + rounding * rounding);
  out[i] = share * slopes[i];
  out[size + i] = share * bends[i];
}

template <typename T>
KERNEL restrain(Index rows, Index width, const T* x, const T* stiffness, const T* coverage, T* excess,
                Index depth, Index height, T along_x, T along_y, T along_z) {
  const Index i = thread_number(), size = rows * width;
  if (i >= size) return;
  const Line lines[] = {line_at(i, width, 1), line_at(i, height, width), line_at(i, depth, height * width)};
  const T squares[] = {along_x, along_y, along_z}, *v = stiffness, *w = stiffness + size;
  T gradient = 0, curvature = 0;
#pragma unroll
  for (int a = 0; a < 3; ++a) {
    const Line one = lines[a], other = lines[(a + 1) % 3];
    const Index before = i + one.back, after = i + one.on;
    const T square = squares[a], mixed = 2 * square * squares[(a + 1) % 3];
    gradient += square * (v[i] * (x[i] - x[after]) + v[before] * (x[i] - x[before]));
    curvature += 2 * square * (v[i] + v[before]);

    gradient += square * square *
                (w[before] * bend_at(x, i + one.far_back, before, i) - 2 * w[i] * bend_at(x, before, i, after) +
                 w[after] * bend_at(x, i, after, i + one.far_on));
    curvature += 4 * square * square * (w[before] + 2 * w[i] + w[after]);

    const T beside = w[i + other.back], opposite = w[before + other.back];
    gradient += mixed * (w[i] * twist_at(x, i, one.on, other.on) + w[before] * twist_at(x, i, one.back, other.on) +
                         beside * twist_at(x, i, one.on, other.back) +
                         opposite * twist_at(x, i, one.back, other.back));
    curvature += 4 * mixed * (w[i] + w[before] + beside + opposite);
  }
  excess[i] = (excess[i] - gradient) / (coverage[i] + x[i] * curvature);
}
