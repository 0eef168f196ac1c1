// Shared by all kernels. Each has a CPU twin of the same name in deblur/backend/loops/, and its
// contract stands in deblur/backend/base.py or pointwise.py. NVRTC has no system header to include.
#pragma once

typedef long long Index;  // a Krylov basis passes 2^31 entries easily

constexpr int THREADS = 256;

// Asking for one block on a multiprocessor keeps the compiler from trading registers for spills.
#define KERNEL __global__ void __launch_bounds__(THREADS, 1)
#define HELPER __device__ __forceinline__

template <typename T> HELPER T smaller(T a, T b) { return a < b ? a : b; }
template <typename T> HELPER T larger(T a, T b) { return a > b ? a : b; }

HELPER Index pieces(Index length, Index piece) { return (length + piece - 1) / piece; }
HELPER Index thread_number() { return Index(blockIdx.x) * THREADS + threadIdx.x; }
