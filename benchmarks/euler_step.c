/* The arithmetic of jaxesg's Euler loop, noise included, as one vectorised loop over paths. */
#include <math.h>
#include <stdint.h>

enum { LANES = 256, PAIRS = 3 };

typedef uint64_t Words __attribute__((vector_size(64)));

/* The compiler does not find the widening multiplication by itself. */
#ifdef __AVX512F__
#include <immintrin.h>
#define LOW_TIMES(x, factor) ((Words)_mm512_mul_epu32((__m512i)(x), _mm512_set1_epi64(factor)))
#else
#define LOW_TIMES(x, factor) (((x) & 0xFFFFFFFF) * (factor))
#endif

static inline void philox(uint64_t first_path, uint64_t pair, uint64_t step, Words *bits) {
    Words d = {0}, a = (Words){0, 1, 2, 3, 4, 5, 6, 7} + first_path, b = d + pair, c = d + step;
#pragma GCC unroll 10
    for (uint64_t round = 0; round < 10; round++) {
        Words first = LOW_TIMES(a, 0xD2511F53), second = LOW_TIMES(c, 0xCD9E8D57);
        a = (second >> 32) ^ b ^ round * 0x9E3779B9, b = second;
        c = (first >> 32) ^ d ^ round * 0xBB67AE85, d = first;
    }
    *bits = (a & 0xFFFFFFFF) | b << 32;
}

static inline void draw(uint32_t first_path, uint32_t pair, uint32_t step, float *even, float *odd) {
    union { Words vectors[LANES / 8]; uint64_t words[LANES]; } bits;
    int32_t uniform[LANES], angle[LANES];
    for (int n = 0; n < LANES / 8; n++) philox(first_path + 8 * n, pair, step, bits.vectors + n);
    for (int n = 0; n < LANES; n++) uniform[n] = (uint32_t)bits.words[n] >> 1, angle[n] = bits.words[n] >> 32;
    for (int n = 0; n < LANES; n++) {
        float radius = sqrtf(2 * fabsf(logf((uniform[n] + 0.5f) * 0x1p-31f)));
        float half = angle[n] * (float)(M_PI * 0x1p-32), square = half * half, sine = 1, cosine = 1;
#pragma GCC unroll 6
        for (int k = 6; k > 0; k--) {
            sine = 1 - sine * square * (1.0f / (2 * k * (2 * k + 1)));
            cosine = 1 - cosine * square * (1.0f / (2 * k * (2 * k - 1)));
        }
        sine *= half;
        even[n] = radius * (1 - 2 * sine * sine), odd[n] = 2 * radius * sine * cosine;
    }
}

/* `model` holds four starts, inflows, retentions and volatilities, then the index's two loadings.
   `out` gets, by year and path, the factors' integral and then the log excess return. */
void paths(const double *restrict model, int first, int count, int years, int steps, double *restrict out) {
    const double *inflow = model + 4, *retention = model + 8, *volatility = model + 12;
    const double shared = model[16], own = model[17], length = 1.0 / steps;
    for (int block = 0; block < count; block += LANES) {
        double x[4][LANES], total[LANES] = {0}, log_excess[LANES] = {0};
        float z[2 * PAIRS][LANES];
        for (int k = 0; k < 4; k++)
            for (int n = 0; n < LANES; n++) x[k][n] = model[k];
        for (int year = 0; year < years; year++) {
            for (int step = year * steps; step < (year + 1) * steps; step++) {
                for (int pair = 0; pair < PAIRS; pair++)
                    draw(first + block, pair, step, z[2 * pair], z[2 * pair + 1]);
                for (int n = 0; n < LANES; n++) {
                    double variance = fmax(x[3][n], 0);
                    total[n] += x[0][n] + x[1][n] + x[2][n];
                    log_excess[n] +=
                        sqrt(variance) * (shared * z[3][n] + own * z[4][n]) - length / 2 * variance;
#pragma GCC unroll 4
                    for (int k = 0; k < 4; k++)
                        x[k][n] = inflow[k] + retention[k] * x[k][n] +
                                  volatility[k] * sqrt(fmax(x[k][n], 0)) * z[k][n];
                }
            }
            for (int n = 0; n < LANES; n++) {
                out[year * count + block + n] = length * total[n];
                out[(years + year) * count + block + n] = log_excess[n];
            }
        }
    }
}
