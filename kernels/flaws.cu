// Finds bad pixels and fills them in. The contracts stand in deblur/backend/flaws.py.
#include "common.cuh"

constexpr int WINDOW = 7, MIDDLE = WINDOW / 2;

HELPER Index mirrored(Index i, Index length) {
  i = larger(i, -i);
  return smaller(i, 2 * (length - 1) - i);
}

// The pixels of a square, or its mixed differences, which are a row and a column fewer.
template <typename T, bool Twists> struct Square {
  static constexpr int SIDE = WINDOW - Twists, COUNT = SIDE * SIDE;
  const T* plane;
  Index y, column, height, width;

  HELPER T pixel(int i, int j) const {
    return plane[mirrored(y + i - MIDDLE, height) * width + mirrored(column + j - MIDDLE, width)];
  }

  HELPER T operator[](int k) const {
    const int i = k / SIDE, j = k % SIDE;
    if (!Twists) return pixel(i, j);
    const T twist = (pixel(i + 1, j + 1) - pixel(i, j + 1)) - (pixel(i + 1, j) - pixel(i, j));
    return larger(twist, -twist);
  }

  // The value that would lie at `rank`, if they were sorted. Registers take no index that varies,
  // so each candidate is read again.
  HELPER T ranked(int rank) const {
    T values[COUNT];
#pragma unroll
    for (int k = 0; k < COUNT; ++k) values[k] = (*this)[k];
    T found = 0;
    int best = -1;
#pragma unroll 1
    for (int n = 0; n < COUNT; ++n) {
      const T candidate = (*this)[n];
      int below = 0;
#pragma unroll
      for (int k = 0; k < COUNT; ++k) below += values[k] < candidate;
      if (below <= rank && below > best) found = candidate, best = below;
    }
    return found;
  }
};

// A thread takes one run of a row.
template <typename T>
KERNEL tally_marks(Index rows, Index runs, const T* x, T* out, Index height, Index width, Index run,
                   const T* limits, const T* surprise, T grains, T abruptness) {
  const Index task = thread_number(), row = task / runs, y = row % height, begin = task % runs * run;
  if (row >= rows) return;
  const T *here = x + row * width, gate = limits[row / height * 2], least = limits[row / height * 2 + 1];
  const Index up = y > 0 ? -width : 0, down = y < height - 1 ? width : 0;
  T suspects = 0, marks = 0, squares = 0, medians = 0;
  for (Index i = begin; i < smaller(begin + run, width); ++i) {
    const T bend = 4 * here[i] - here[i + up] - here[i + down] - here[larger<Index>(i - 1, 0)] -
                   here[smaller(i + 1, width - 1)];
    if (!(larger(bend, -bend) > gate)) continue;
    suspects += 1;
    const Square<T, false> pixels{here - y * width, y, i, height, width};
    const Square<T, true> twists{here - y * width, y, i, height, width};
    const T median = pixels.ranked(pixels.COUNT / 2), rise = here[i] - median;
    if (larger(rise, -rise) <= least) continue;
    if (larger(rise, -rise) <= grains * twists.ranked(twists.COUNT / 3)) continue;
    T own = 0;
#pragma unroll 1
    for (int k = 0; k < pixels.COUNT; ++k) own += (pixels[k] - median) * surprise[k];
    if (own * rise > abruptness * rise * rise) marks += 1, squares += own * own, medians += median;
  }
  out[task] = suspects;
  out[rows * runs + task] = marks;
  out[2 * rows * runs + task] = squares;
  out[3 * rows * runs + task] = medians;
}

template <typename T>
KERNEL scale_light(Index rows, Index width, const T* x, T* out, const T* levels, Index rows_each) {
  const Index i = thread_number();
  if (i >= rows * width) return;
  const T* own = levels + 2 * (i / width / rows_each);
  out[i] = (x[i] - own[0]) / own[1] + (x[i] - x[i]);  // the last is NaN unless x is finite
}

template <typename T>
KERNEL halve(Index rows, Index half_width, const T* x, T* out, Index depth, Index height, Index width,
             Index half_depth, Index half_height) {
  const Index i = thread_number(), row = i / half_width, plane = row / half_height;
  if (row >= rows) return;
  const Index member = plane / half_depth, z = plane % half_depth * 2, y = row % half_height * 2;
  const Index column = i % half_width * 2;
  T sum = 0, count = 0;
  for (Index a = z; a < smaller(z + 2, depth); ++a)
    for (Index b = y; b < smaller(y + 2, height); ++b)
      for (Index c = column; c < smaller(column + 2, width); ++c) {
        const T value = x[((member * depth + a) * height + b) * width + c];
        if (value == value) sum += value, count += 1;
      }
  out[i] = sum / count;
}

// The nearest pixel of a halved axis, or else the second nearest.
HELPER Index near_to(Index place, Index length, bool second) {
  return smaller(larger<Index>(place / 2 + second * (place % 2 * 2 - 1), 0), (length - 1) / 2);
}

template <typename T>
KERNEL fill_from(Index rows, Index width, const T* halved, T* out, Index depth, Index height) {
  const Index i = thread_number(), row = i / width, plane = row / height;
  if (row >= rows || out[i] == out[i]) return;
  T mean = 0;
  for (int corner = 0; corner < 8; ++corner) {
    const bool a = corner & 4, b = corner & 2, c = corner & 1;
    Index at = plane / depth * pieces(depth, 2) + near_to(plane % depth, depth, a);
    at = at * pieces(height, 2) + near_to(row % height, height, b);
    at = at * pieces(width, 2) + near_to(i % width, width, c);
    mean += T((a ? 1 : 3) * (b ? 1 : 3) * (c ? 1 : 3)) / 64 * halved[at];
  }
  out[i] = mean;
}
