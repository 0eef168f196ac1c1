// Boundary padding, its fold-back, and direct convolution with the boundary rule folded in.
// The adjoint of a blur is `convolve` with zero padding, then `remap` with the transposed padding.
#include "common.cuh"

constexpr int TILE = 32;   // the side of a block's output
constexpr int REACH = 32;  // the most rows or columns that one group of taps spans
constexpr int STAGED = TILE + REACH;
constexpr int ROWS_AT_ONCE = THREADS / TILE;
constexpr int LINE = 4 * THREADS;  // the length of a block's output, on a signal

// One sparse matrix for each axis, stacked: from (d, h, w) to (depth, height, width).
template <typename T> struct Table {
  const Index *starts, *sources;
  const T* factors;
  Index d, h, w, depth, height, width;

  HELPER T gather(const T* x, Index member, Index z, Index y, Index column) const {
    y += depth;
    column += depth + height;
    T sum = 0;
#pragma unroll 1  // these loops nearly always run once
    for (Index a = starts[z]; a < starts[z + 1]; ++a)
#pragma unroll 1
      for (Index b = starts[y]; b < starts[y + 1]; ++b) {
        const T* row = x + ((member * d + sources[a]) * h + sources[b]) * w;
#pragma unroll 1
        for (Index c = starts[column]; c < starts[column + 1]; ++c)
          sum += factors[a] * factors[b] * factors[c] * row[sources[c]];
      }
    return sum;
  }

  // The source of a row of the stack that is a plain copy, or else -1.
  HELPER Index copied(Index row) const {
    const Index at = starts[row];
    return starts[row + 1] == at + 1 && factors[at] == 1 ? sources[at] : -1;
  }
};

template <typename T>
KERNEL remap(const T* x, const Index* starts, const Index* sources, const T* factors, Index d,
             Index h, Index w, Index depth, Index height, Index width, T* out, Index size) {
  const Table<T> table{starts, sources, factors, d, h, w, depth, height, width};
  const Index i = thread_number(), row = i / width, plane = row / height;
  if (i < size) out[i] = table.gather(x, plane / depth, plane % depth, row % height, i % width);
}

template <typename T>
KERNEL convolve(const T* x, const Index* starts, const Index* sources, const T* factors, Index d,
                Index h, Index w, Index padded_depth, Index padded_height, Index padded_width,
                const int* groups, const int* places, const T* weights, Index group_count, T* out,
                Index depth, Index height, Index width) {
  __shared__ T tile[STAGED][STAGED];
  __shared__ Index from_row[STAGED], from_column[STAGED];
  const Table<T> table{starts, sources, factors, d, h, w, padded_depth, padded_height, padded_width};
  const int t = threadIdx.x, tx = t % TILE, ty = t / TILE;
  const Index across = pieces(width, TILE), down = pieces(height, TILE);
  const Index left = blockIdx.x % across * TILE, top = blockIdx.x / across % down * TILE;
  const Index plane = blockIdx.x / (across * down), member = plane / depth;
  const int rows = smaller<Index>(TILE, height - top), columns = smaller<Index>(TILE, width - left);

  T sums[TILE / ROWS_AT_ONCE] = {};
  for (const int* group = groups; group < groups + 7 * group_count; group += 7) {
    const Index z = plane % depth + group[0], y0 = top + group[1], x0 = left + group[2];
    const int tall = rows + group[3] - 1, wide = columns + group[4] - 1;
    if (t < tall) from_row[t] = table.copied(padded_depth + y0 + t);
    if (t < wide) from_column[t] = table.copied(padded_depth + padded_height + x0 + t);
    const Index from_plane = table.copied(z);
    __syncthreads();  // also keeps the tile until every thread has summed the previous group
    for (int y = ty; y < tall; y += ROWS_AT_ONCE)
      for (int i = tx; i < wide; i += TILE)
        tile[y][i] = (from_plane | from_row[y] | from_column[i]) < 0
                         ? table.gather(x, member, z, y0 + y, x0 + i)
                         : x[((member * d + from_plane) * h + from_row[y]) * w + from_column[i]];
    __syncthreads();  // the tile is staged
    for (int tap = group[5]; tap < group[6]; ++tap) {
      const T weight = weights[tap];
      const int y = ty + places[2 * tap], i = tx + places[2 * tap + 1];
#pragma unroll
      for (int k = 0; k < TILE / ROWS_AT_ONCE; ++k) sums[k] += weight * tile[y + k * ROWS_AT_ONCE][i];
    }
  }
#pragma unroll
  for (int k = 0; k < TILE / ROWS_AT_ONCE; ++k) {
    const int y = ty + k * ROWS_AT_ONCE;
    if (y < rows && tx < columns) out[(plane * height + top + y) * width + left + tx] = sums[k];
  }
}

// The same where a plane is one row, also with its padding. A block takes LINE entries of it.
template <typename T>
KERNEL convolve_line(const T* x, const Index* starts, const Index* sources, const T* factors,
                     Index d, Index h, Index w, Index padded_depth, Index padded_height,
                     Index padded_width, const int* groups, const int* places, const T* weights,
                     Index group_count, T* out, Index depth, Index width) {
  __shared__ T line[LINE + REACH];
  const Table<T> table{starts, sources, factors, d, h, w, padded_depth, padded_height, padded_width};
  const int t = threadIdx.x;
  const Index across = pieces(width, LINE), left = blockIdx.x % across * LINE;
  const Index plane = blockIdx.x / across;
  const int columns = smaller<Index>(LINE, width - left);

  T sums[LINE / THREADS] = {};
  for (const int* group = groups; group < groups + 7 * group_count; group += 7) {
    const Index z = plane % depth + group[0], x0 = left + group[2];
    for (int i = t; i < columns + group[4] - 1; i += THREADS)
      line[i] = table.gather(x, plane / depth, z, 0, x0 + i);
    __syncthreads();  // the line is staged
    for (int tap = group[5]; tap < group[6]; ++tap) {
      const T weight = weights[tap];
      const int i = t + places[2 * tap + 1];
#pragma unroll
      for (int k = 0; k < LINE / THREADS; ++k) sums[k] += weight * line[i + k * THREADS];
    }
    __syncthreads();  // every thread has summed this group
  }
#pragma unroll
  for (int k = 0; k < LINE / THREADS; ++k)
    if (t + k * THREADS < columns) out[plane * width + left + t + k * THREADS] = sums[k];
}

HELPER Index wrapped(Index i, Index length) { return (i % length + length) % length; }

// A block takes one tile, and each cell that adds to it in turn.
template <typename T>
KERNEL convolve_cells(const T* x, const int* groups, const int* places, const T* taps,
                      const int* firsts, const int* row_runs, const int* column_runs,
                      const T* rows_before, const T* columns_before, const T* rows_after,
                      const T* columns_after, Index origin_y, Index origin_x, Index row_run_count,
                      Index column_run_count, Index cells_across, T* out, Index height,
                      Index width) {
  __shared__ T tile[STAGED][STAGED];
  __shared__ int from_row[STAGED], from_column[STAGED];
  const int t = threadIdx.x, tx = t % TILE, ty = t / TILE;
  const Index across = pieces(width, TILE), down = pieces(height, TILE);
  const int left = blockIdx.x % across * TILE, top = blockIdx.x / across % down * TILE;
  const Index plane = blockIdx.x / (across * down) * height * width;

  T sums[TILE / ROWS_AT_ONCE] = {};
  for (const int* a = row_runs; a < row_runs + 3 * row_run_count; a += 3) {
    if (a[1] >= top + TILE || a[2] <= top) continue;
    for (const int* b = column_runs; b < column_runs + 3 * column_run_count; b += 3) {
      if (b[1] >= left + TILE || b[2] <= left) continue;
      const Index cell = a[0] * cells_across + b[0], row = a[0] * height, column = b[0] * width;
      T own[TILE / ROWS_AT_ONCE] = {};
      for (const int* group = groups + 7 * firsts[cell]; group < groups + 7 * firsts[cell + 1];
           group += 7) {
        const int tall = TILE + group[3] - 1, wide = TILE + group[4] - 1;
        if (t < tall) from_row[t] = wrapped(top + group[1] - origin_y + t, height);
        if (t < wide) from_column[t] = wrapped(left + group[2] - origin_x + t, width);
        __syncthreads();  // also keeps the tile until every thread has summed the previous group
        for (int y = ty; y < tall; y += ROWS_AT_ONCE)
          for (int i = tx; i < wide; i += TILE)
            tile[y][i] = rows_before[row + from_row[y]] * columns_before[column + from_column[i]] *
                         x[plane + from_row[y] * width + from_column[i]];
        __syncthreads();  // the tile is staged
        for (int tap = group[5]; tap < group[6]; ++tap) {
          const T weight = taps[tap];
          const int y = ty + places[2 * tap], i = tx + places[2 * tap + 1];
#pragma unroll
          for (int k = 0; k < TILE / ROWS_AT_ONCE; ++k)
            own[k] += weight * tile[y + k * ROWS_AT_ONCE][i];
        }
      }
      const bool is_in_run = left + tx >= b[1] && left + tx < b[2];
#pragma unroll
      for (int k = 0; k < TILE / ROWS_AT_ONCE; ++k) {
        const int y = top + ty + k * ROWS_AT_ONCE;
        if (is_in_run && y >= a[1] && y < a[2])
          sums[k] += rows_after[row + y] * columns_after[column + left + tx] * own[k];
      }
    }
  }
#pragma unroll
  for (int k = 0; k < TILE / ROWS_AT_ONCE; ++k) {
    const int y = top + ty + k * ROWS_AT_ONCE;
    if (y < height && left + tx < width) out[plane + y * width + left + tx] = sums[k];
  }
}
