// Shrinkage of the DCT of every 8 by 8 block. A thread holds one block in its registers.
//
// Blocks overlap, and are summed without atomics, so that the result is always the same: in each
// round the warps take block rows eight apart, and the threads of a warp add one column at a time.
#include "common.cuh"

constexpr int ACROSS = 32, DOWN = 64;                        // the blocks of a tile
constexpr int TILE_WIDTH = ACROSS - 7, TILE_HEIGHT = DOWN - 7;  // the pixels that they cover fully

// cos(k pi / 16) / 2
constexpr double C1 = 0.4903926402016152, C2 = 0.46193976625564337, C3 = 0.4157348061512726,
                 C4 = 0.3535533905932738, C5 = 0.27778511650980114, C6 = 0.19134171618254492,
                 C7 = 0.09754516100806417;

// The odd half of the DCT, which is its own transpose.
template <typename T> HELPER void odd_part(T a, T b, T c, T d, T& p, T& q, T& r, T& s) {
  p = T(C1) * a + T(C3) * b + T(C5) * c + T(C7) * d;
  q = T(C3) * a - T(C7) * b - T(C1) * c - T(C5) * d;
  r = T(C5) * a - T(C1) * b + T(C7) * c + T(C3) * d;
  s = T(C7) * a - T(C5) * b + T(C3) * c - T(C1) * d;
}

// In place, on eight values that lie S apart.
template <int S, typename T> HELPER void dct(T* x) {
  const T s0 = x[0] + x[7 * S], s1 = x[S] + x[6 * S], s2 = x[2 * S] + x[5 * S], s3 = x[3 * S] + x[4 * S];
  odd_part(x[0] - x[7 * S], x[S] - x[6 * S], x[2 * S] - x[5 * S], x[3 * S] - x[4 * S],
           x[S], x[3 * S], x[5 * S], x[7 * S]);
  x[0] = T(C4) * (s0 + s3 + s1 + s2);
  x[4 * S] = T(C4) * (s0 + s3 - s1 - s2);
  x[2 * S] = T(C2) * (s0 - s3) + T(C6) * (s1 - s2);
  x[6 * S] = T(C6) * (s0 - s3) - T(C2) * (s1 - s2);
}

template <int S, typename T> HELPER void inverse_dct(T* x) {
  const T a = T(C4) * (x[0] + x[4 * S]), b = T(C4) * (x[0] - x[4 * S]);
  const T c = T(C2) * x[2 * S] + T(C6) * x[6 * S], d = T(C6) * x[2 * S] - T(C2) * x[6 * S];
  const T even[] = {a + c, b + d, b - d, a - c};
  T odd[4];
  odd_part(x[S], x[3 * S], x[5 * S], x[7 * S], odd[0], odd[1], odd[2], odd[3]);
#pragma unroll
  for (int k = 0; k < 4; ++k) {
    x[k * S] = even[k] + odd[k];
    x[(7 - k) * S] = even[k] - odd[k];
  }
}

template <typename T>
KERNEL shrink_blocks(const T* x, const T* thresholds, T* out, Index height, Index width) {
  __shared__ T totals[DOWN + 7][ACROSS + 7], weights[DOWN + 7][ACROSS + 7];
  const int t = threadIdx.x, tx = t % ACROSS, ty = t / ACROSS;
  const Index across = pieces(width, TILE_WIDTH), down = pieces(height, TILE_HEIGHT);
  const Index left = blockIdx.x % across * TILE_WIDTH, top = blockIdx.x / across % down * TILE_HEIGHT;
  const Index plane = blockIdx.x / (across * down);
  // Read afresh each time: else the compiler works out all 64 gains at once, and doubles spill.
  __shared__ volatile T slope;
  if (t == 0) slope = 1 / (thresholds[plane] * thresholds[plane]);
  const int first_column = (left + tx + 7 * width - 7) % width;

  for (int i = t; i < (DOWN + 7) * (ACROSS + 7); i += THREADS)
    totals[i / (ACROSS + 7)][i % (ACROSS + 7)] = weights[i / (ACROSS + 7)][i % (ACROSS + 7)] = 0;
  __syncthreads();  // the sums are cleared

#pragma unroll 1
  for (int y0 = 8 * ty; y0 < 8 * ty + 8; ++y0) {
    T block[64], kept = T(1.5);
    int row = (top + y0 + 7 * height - 7) % height;
#pragma unroll
    for (int y = 0; y < 8; ++y) {
      const T* source = x + (plane * height + row) * width;
      int column = first_column;
#pragma unroll
      for (int i = 0; i < 8; ++i) {
        block[8 * y + i] = source[column];
        column = column + 1 < width ? column + 1 : 0;
      }
      dct<1>(block + 8 * y);
      row = row + 1 < height ? row + 1 : 0;
    }
#pragma unroll
    for (int u = 0; u < 8; ++u) {
      dct<8>(block + u);
#pragma unroll
      for (int k = u; k < 64; k += 8) {
        const T gain = k == 0 ? T(1) : smaller<T>(block[k] * block[k] * slope, 1);
        kept += gain;
        block[k] *= gain;
      }
      inverse_dct<8>(block + u);
    }
    const T weight = 1 / (kept * kept);
#pragma unroll
    for (int y = 0; y < 8; ++y) inverse_dct<1>(block + 8 * y);
#pragma unroll
    for (int i = 0; i < 8; ++i) {
#pragma unroll
      for (int y = 0; y < 8; ++y) {
        totals[y0 + y][tx + i] += weight * block[8 * y + i];
        weights[y0 + y][tx + i] += weight;
      }
      __syncthreads();  // this column is added
    }
  }
  for (int y = ty; y < TILE_HEIGHT && top + y < height; y += THREADS / ACROSS)
    if (tx < TILE_WIDTH && left + tx < width)
      out[(plane * height + top + y) * width + left + tx] = totals[y + 7][tx + 7] / weights[y + 7][tx + 7];
}
