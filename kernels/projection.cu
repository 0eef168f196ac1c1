// Arnoldi's inner products and linear combinations, for a batch, in place on a slice of the basis.
// cuBLAS through CuPy would copy that slice, and would sum in single precision.
#include "common.cuh"

constexpr int MOST = 12;  // right rows, or combinations
constexpr int GROUP = 4;  // the left rows of a block
constexpr int PARTS = 16;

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
  for (Index at = member * n + piece * span + t; at < end; at += THREADS) {
    T a[GROUP];
#pragma unroll
    for (int i = 0; i < GROUP; ++i) a[i] = first + i < left_rows ? left[(first + i) * left_pitch + at] : 0;
#pragma unroll
    for (int j = 0; j < MOST; ++j) {
      const T b = j < right_rows ? right[j * right_pitch + at] : 0;
#pragma unroll
      for (int i = 0; i < GROUP; ++i) sums[i][j] += a[i] * b;
    }
  }
#pragma unroll
  for (int i = 0; i < GROUP; ++i) {
#pragma unroll
    for (int j = 0; j < MOST; ++j) own[j][t] = sums[i][j];
    __syncthreads();  // every thread's sums are in
    if (t < MOST * PARTS) {
      double sum = 0;
      for (int k = t % PARTS; k < THREADS; k += PARTS) sum += own[t / PARTS][k];
      partial[t / PARTS][t % PARTS] = sum;
    }
    __syncthreads();  // the partial sums are in
    if (t < right_rows && first + i < left_rows) {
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
