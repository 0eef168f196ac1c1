// The layers of a network. deblur/backend/features.py has their contracts.
#include "common.cuh"

constexpr int PIXELS = 4;   // along a row; these by as many outputs are the sums of one thread
constexpr int OUTPUTS = 8;  // also in deblur/backend/cuda.py

// Neighbouring threads share their pixels, and read neighbouring weights.
template <typename T>
KERNEL filter_features(Index tasks, const T* __restrict__ x, const T* __restrict__ weights,
                       const T* __restrict__ bias, T* __restrict__ out, Index height, Index width,
                       Index inputs, Index outputs, T floor, Index adds) {
    const Index task = thread_number();
    if (task >= tasks) return;
    const Index groups = outputs / OUTPUTS, group = task % groups, pixel = task / groups * PIXELS;
    const Index left = pixel % width, y = pixel / width % height, member = pixel / width / height;

    T sums[PIXELS][OUTPUTS];
    for (int p = 0; p < PIXELS; ++p)
        for (int o = 0; o < OUTPUTS; ++o) sums[p][o] = bias[member * outputs + o * groups + group];
    Index columns[PIXELS + 2];
    for (int p = 0; p < PIXELS + 2; ++p) columns[p] = (left + p - 1 + width) % width * inputs;

    for (int a = 0; a < 3; ++a) {
        const T* row = x + (member * height + (y + a - 1 + height) % height) * width * inputs;
        for (Index c = 0; c < inputs; ++c) {
            T values[PIXELS + 2];
            for (int p = 0; p < PIXELS + 2; ++p) values[p] = larger(row[columns[p] + c], floor);
            for (int b = 0; b < 3; ++b) {
                const T* taps = weights + ((3 * a + b) * inputs + c) * outputs + group;
                for (int o = 0; o < OUTPUTS; ++o) {
                    const T tap = taps[o * groups];
                    for (int p = 0; p < PIXELS; ++p) sums[p][o] += tap * values[p + b];
                }
            }
        }
    }
    for (int p = 0; p < PIXELS; ++p)
        for (int o = 0; o < OUTPUTS; ++o) {
            T& place = out[(pixel + p) * outputs + o * groups + group];
            place = adds ? place + sums[p][o] : sums[p][o];
        }
}

template <typename T>
KERNEL regroup(Index size, T* planes, T* features, Index count, Index height, Index width,
               Index channels, Index packs) {
    const Index i = thread_number(), c = i % channels;
    if (i >= size || c >= 4 * count) return;
    const Index column = i / channels % width, row = i / channels / width;
    const Index line = (row / height * count + c / 4) * 2 * height + row % height * 2 + c / 2 % 2;
    T& pixel = planes[2 * (line * width + column) + c % 2];
    if (packs)
        features[i] = pixel;
    else
        pixel = features[i];
}
