// Arnoldi's inner products and linear combinations, for a batch, in place on a slice of the basis.
// cuBLAS through CuPy would copy that slice, and would sum in single precision.
#include "common.cuh"

constexpr int MOST = 12;  // right rows, or combinations
constexpr int GROUP = 4;  // the left rows of a block
constexpr int FEW = 4;    // right rows that are worth a loop of their own
constexpr int PARTS = 16;

template <typename T> struct Rows {
  const T* values;
  Index pitch;
  int count;

  HELPER T at(int row, Index column) const { return row < count ? values[row * pitch + column] : 0; }
};

// The sums stay in registers only if these bounds are constants. A norm needs 1 of the 48.
template <int LEFT, int RIGHT, typename T>
HELPER void accumulate(Rows<T> left, Rows<T> right, Index begin, Index end, T (&sums)[GROUP][MOST]) {
  constexpr int AT_ONCE = RIGHT == 1 ? 4 : 1;  // short turns need more loads in flight
#pragma unroll AT_ONCE
  for (Index column = begin; column < end; column += THREADS) {
    T a[LEFT];
#pragma unroll
    for (int i = 0; i < LEFT; ++i) a[i] = left.at(i, column);
#pragma unroll
    for (int j = 0; j < RIGHT; ++j) {
      const T b = right.at(j, column);
#pragma unroll
      for (int i = 0; i < LEFT; ++i) sums[i][j] += a[i] * b;
    }
  }
}

// A block takes one span of one member, for one group of left rows. `shares` is
// (members, left rows, right rows, spans), and the caller sums over the spans.
template <typename T>
KERNEL project(const T* left, Index left_rows, Index left_pitch, const T* right, Index right_rows,
               Index right_pitch, Index n, Index span, double* shares) {
  __shared__ T own[MOST][THREADS + PARTS];  // the padding keeps two rows in different banks
  __shared__ double partial[MOST][PARTS + 1];
  const int t = threadIdx.x;
  const Index groups = pieces(left_rows, GROUP), spans = pieces(n, span);
  const Index first = blockIdx.x % groups * GROUP, piece = blockIdx.x / groups % spans;
  const Index member = blockIdx.x / (groups * spans), end = member * n + smaller(n, (piece + 1) * span);

  T sums[GROUP][MOST] = {};
  const int lefts = smaller<Index>(GROUP, left_rows - first);
  const Rows<T> a{left + first * left_pitch, left_pitch, lefts}, b{right, right_pitch, int(right_rows)};
  const Index begin = member * n + piece * span + t;
  if (b.count == 1 && a.count == 1) accumulate<1, 1>(a, b, begin, end, sums);
  else if (b.count == 1) accumulate<GROUP, 1>(a, b, begin, end, sums);
  else if (b.count <= FEW) accumulate<GROUP, FEW>(a, b, begin, end, sums);
  else accumulate<GROUP, MOST>(a, b, begin, end, sums);
#pragma unroll
  for (int i = 0; i < GROUP; ++i) {
    if (i >= a.count) break;
#pragma unroll
    for (int j = 0; j < MOST; ++j)
      if (j < b.count) own[j][t] = sums[i][j];
    __syncthreads();  // every thread's sums are in
    if (t < b.count * PARTS) {
      double sum = 0;
      for (int k = t % PARTS; k < THREADS; k += PARTS) sum += own[t / PARTS][k];
      partial[t / PARTS][t % PARTS] = sum;
    }
    __syncthreads();  // the partial sums are in
    if (t < b.count) {
      double sum = 0;
      for (int k = 0; k < PARTS; ++k) sum += partial[t][k];
      shares[((member * left_rows + first + i) * right_rows + t) * spans + piece] = sum;
    }
  }
}

// A thread reads all of its column before it writes, so `out` may be among the rows.
template <typename T>
KERNEL combine(const T* rows, Index row_count, Index pitch, const T* weights, Index n, T* out,
               Index out_rows, Index out_pitch) {
  const Index blocks = pieces(n, THREADS), member = blockIdx.x / blocks;
  const Index column = blockIdx.x % blocks * THREADS + threadIdx.x, at = member * n + column;
  if (column >= n) return;
  T sums[MOST] = {};
  for (Index i = 0; i < row_count; ++i) {
    const T value = rows[i * pitch + at];
    const T* own = weights + (member * row_count + i) * out_rows;
#pragma unroll
    for (int j = 0; j < MOST; ++j)
      if (j < out_rows) sums[j] += own[j] * value;
  }
#pragma unroll
  for (int j = 0; j < MOST; ++j)
    if (j < out_rows) out[j * out_pitch + at] = sums[j];
}
