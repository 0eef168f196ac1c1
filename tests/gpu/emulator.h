// Runs unchanged CUDA source on the CPU. Each thread of a block is a coroutine, which runs until the
// next barrier. The threads go in rising or falling order, so that a missing barrier shows.
#include <ucontext.h>

#include <cmath>
#include <string>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
using std::pow;
using std::sqrt;

static struct { unsigned x; } threadIdx, blockIdx;
long long tally;  // for a test to count with, in code that it plants

namespace emulator {
constexpr unsigned MOST_THREADS = 256, STACK = 1 << 16;
static ucontext_t scheduler, contexts[MOST_THREADS];
static char stacks[MOST_THREADS][STACK];
static bool finished[MOST_THREADS], in_coroutine;
static void (*body)();
static void** arguments;

static void run_thread() {
  body();
  finished[threadIdx.x] = true;
}

// Returns false if some threads wait at a barrier that others never reach.
static bool run_block(unsigned threads, bool falling) {
  for (unsigned t = 0; t < threads; ++t) {
    getcontext(&contexts[t]);
    contexts[t].uc_stack = {stacks[t], 0, STACK};
    contexts[t].uc_link = &scheduler;
    makecontext(&contexts[t], run_thread, 0);
    finished[t] = false;
  }
  for (unsigned done = 0; done < threads;) {
    for (unsigned i = 0; i < threads; ++i) {
      threadIdx.x = falling ? threads - 1 - i : i;
      swapcontext(&scheduler, &contexts[threadIdx.x]);
      done += finished[threadIdx.x];
    }
    if (done != 0 && done != threads) return false;
  }
  return true;
}

// NumPy's name for a parameter's type, with a star for a pointer.
template <typename A> std::string name_of() {
  using Value = std::remove_cv_t<std::remove_pointer_t<A>>;
  if (std::is_same_v<Value, bool>) return std::is_pointer_v<A> ? "bool* " : "bool ";
  const char* kind = std::is_floating_point_v<Value> ? "float" : "int";
  return kind + std::to_string(8 * sizeof(Value)) + (std::is_pointer_v<A> ? "* " : " ");
}

template <typename... A> const char* signature(void (*)(A...)) {
  static const std::string text = (name_of<A>() + ...);
  return text.c_str();
}

template <typename... A, size_t... I> void call(void (*kernel)(A...), std::index_sequence<I...>) {
  kernel(*static_cast<A*>(arguments[I])...);
}

template <typename... A> void call(void (*kernel)(A...)) { call(kernel, std::index_sequence_for<A...>()); }

// Coroutines are slow, so a kernel without barriers goes without them.
template <auto Kernel>
bool launch(unsigned blocks, unsigned threads, bool falling, bool barriers, void** values) {
  arguments = values;
  body = [] { call(Kernel); };
  in_coroutine = barriers;
  for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
    if (barriers && !run_block(threads, falling)) return false;
    for (unsigned i = 0; !barriers && i < threads; ++i) {
      threadIdx.x = falling ? threads - 1 - i : i;
      body();
    }
  }
  return true;
}
}  // namespace emulator

inline void __syncthreads() {
  if (!emulator::in_coroutine) std::abort();
  swapcontext(&emulator::contexts[threadIdx.x], &emulator::scheduler);
}
