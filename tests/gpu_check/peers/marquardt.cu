// Plain Levenberg-Marquardt with a block for each fit and a thread for each point, which is the
// design that Gpufit has published. Here the whole iteration is one kernel, and the derivatives are
// written by hand. The source before this defines `Real`, `kPoints` and `MODEL`.

constexpr int kParameters = 5, kMostIterations = 100;
/// A point's derivatives, and then its value or its residual.
constexpr int kWidth = kParameters + 1;
constexpr int kSums = kWidth * (kWidth + 1) / 2;
/// A fit ends when its sum of squares changes by less than this share.
constexpr Real kTolerance = sizeof(Real) == sizeof(float) ? 1e-4 : 1e-6;

using Row = Real[kWidth];

/// `x` has the two coordinates, one after the other.
struct Spot {
  static __device__ void fill(const Real* p, const Real* x, Row* rows) {
    const int k = threadIdx.x;
    if (k >= kPoints) return;
    const Real inverse = 1 / p[3], u = (x[k] - p[1]) * inverse,
               v = (x[kPoints + k] - p[2]) * inverse, square = u * u + v * v,
               shape = exp(-square / 2), steepness = p[0] * shape * inverse;
    Real* row = rows[k];
    row[0] = shape, row[1] = steepness * u, row[2] = steepness * v, row[3] = steepness * square;
    row[4] = 1, row[5] = p[0] * shape + p[4];
  }
};

/// `x` has the times and then the response. A thread convolves each exponential, by its recursion.
struct Lifetimes {
  static __device__ void fill(const Real* p, const Real* x, Row* rows) {
    const int k = threadIdx.x;
    if (k < 2) {
      const Real step = x[1] - x[0], lifetime = p[2 * k + 1], ratio = exp(-step / lifetime),
                 scale = p[2 * k] * step / (lifetime * lifetime);
      Real sum = 0, moment = 0;
      for (int channel = 0; channel < kPoints; ++channel) {
        moment = ratio * (moment + sum);
        sum = ratio * sum + x[kPoints + channel];
        rows[channel][2 * k] = sum, rows[channel][2 * k + 1] = scale * moment;
      }
    }
    __syncthreads();
    if (k < kPoints) rows[k][4] = 1, rows[k][5] = p[0] * rows[k][0] + p[2] * rows[k][2] + p[4];
  }
};

__device__ constexpr int entry(int i, int j) { return i * (i + 1) / 2 + j; }

/// Adds the damped Gauss-Newton step to `p`, by Cholesky's method. The last row of `sums` is the
/// right side, so that the factorisation does the forward substitution too.
__device__ void add_step(const Real* sums, Real damping, Real* p) {
  Real factor[kSums], inverses[kParameters];
#pragma unroll
  for (int j = 0; j < kParameters; ++j) {
#pragma unroll
    for (int i = j; i < kWidth; ++i) {
      Real rest = sums[entry(i, j)] * (i == j ? 1 + damping : 1);
#pragma unroll
      for (int k = 0; k < j; ++k) rest -= factor[entry(i, k)] * factor[entry(j, k)];
      if (i == j) inverses[j] = rsqrt(rest);
      factor[entry(i, j)] = rest * inverses[j];
    }
  }
  Real* step = factor + entry(kParameters, 0);
#pragma unroll
  for (int j = kParameters - 1; j >= 0; --j) {
#pragma unroll
    for (int i = j + 1; i < kParameters; ++i) step[j] -= factor[entry(i, j)] * step[i];
    p[j] += step[j] *= inverses[j];
  }
}

/// `parameters` has the starts, and gets the estimates.
extern "C" __global__ void fit(const Real* x, const Real* data, Real* parameters) {
  __shared__ Row rows[kPoints];
  __shared__ Real sums[kSums], best_sums[kSums], trial[kParameters];
  __shared__ int is_done;
  const int k = threadIdx.x;
  Real* best = parameters + 1LL * blockIdx.x * kParameters;
  const Real y = k < kPoints ? data[1LL * blockIdx.x * kPoints + k] : 0;
  int i = 0;
  while (entry(i + 1, 0) <= k) ++i;
  const int j = k - entry(i, 0);
  if (k < kParameters) trial[k] = best[k];
  __syncthreads();

  Real damping = 1e-3;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    MODEL::fill(trial, x, rows);
    if (k < kPoints) rows[k][kParameters] = y - rows[k][kParameters];
    __syncthreads();
    if (k < kSums) {
      Real sum = 0;
      for (int point = 0; point < kPoints; ++point) sum += rows[point][i] * rows[point][j];
      sums[k] = sum;
    }
    __syncthreads();
    if (k == 0) {
      const Real cost = sums[kSums - 1], gain = iteration == 0 ? cost : best_sums[kSums - 1] - cost;
      is_done = fabs(gain) <= kTolerance * cost;
      if (gain > 0 || iteration == 0) {
        for (int at = 0; at < kSums; ++at) best_sums[at] = sums[at];
        for (int at = 0; at < kParameters; ++at) best[at] = trial[at];
        damping /= 10;
      } else {
        for (int at = 0; at < kParameters; ++at) trial[at] = best[at];
        damping *= 10;
      }
      if (!is_done) add_step(best_sums, damping, trial);
    }
    __syncthreads();
    if (is_done) return;
  }
}
