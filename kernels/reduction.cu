// Reductions along rows. CuPy gives each row one block, and a row may be a whole picture.
// Here a block takes one span of one row. `shares` is (rows, spans), which the caller reduces again.
// Their contracts, and their CPU twins, stand in deblur/backend/reductions.py.
#include "common.cuh"

constexpr Index SPAN = 8192;

struct Sum {
  template <typename T> HELPER static T start(T) { return 0; }
  template <typename T> HELPER static T of(T a, T b) { return a + b; }
};

// These two keep a NaN, as NumPy does.
struct Largest {
  template <typename T> HELPER static T start(T any) { return any; }
  template <typename T> HELPER static T of(T a, T b) { return a > b || a != a ? a : b; }
};

struct Smallest {
  template <typename T> HELPER static T start(T any) { return any; }
  template <typename T> HELPER static T of(T a, T b) { return a < b || a != a ? a : b; }
};

template <typename Way, typename Value, typename T>
HELPER void reduce_span(const Value* x, Index n, T* shares) {
  __shared__ T own[THREADS];
  const int t = threadIdx.x;
  const Index spans = pieces(n, SPAN), begin = blockIdx.x % spans * SPAN;
  const Value* span = x + blockIdx.x / spans * n + begin;
  const int length = smaller(SPAN, n - begin);
  T result = Way::start(T(span[0]));
#pragma unroll 8
  for (int i = t; i < length; i += THREADS) result = Way::of(result, T(span[i]));
  own[t] = result;
  for (int half = THREADS / 2; half > 0; half /= 2) {
    __syncthreads();  // the upper half is in
    if (t < half) own[t] = Way::of(own[t], own[t + half]);
  }
  if (t == 0) shares[blockIdx.x] = own[0];
}

template <typename T> KERNEL sum_rows(const T* x, Index n, T* shares) {
  reduce_span<Sum>(x, n, shares);
}

template <typename T> KERNEL count_rows(const bool* flags, Index n, T* shares) {
  reduce_span<Sum>(flags, n, shares);
}

template <typename T> KERNEL max_rows(const T* x, Index n, T* shares) {
  reduce_span<Largest>(x, n, shares);
}

template <typename T> KERNEL min_rows(const T* x, Index n, T* shares) {
  reduce_span<Smallest>(x, n, shares);
}
