// What the host and the resident kernels agree on. Both compilers read this file.
#pragma once

#include "core/batch/errors.hpp"
#include "core/batch/outcome.hpp"
#include "core/batch/starts.hpp"

// Only some kernels read these, and so need their headers.
namespace superlin::core {
struct RowDemands;
struct OperatorView;
struct SystemView;
struct Jump;
struct Sampler;
struct Screening;
struct ModeMove;
struct Quadrature;
}  // namespace superlin::core

namespace superlin::gpu {

using core::Bits;
using core::Size;

/// A fit's predictors, its response and its sigma.
inline constexpr int kMostColumns = 16;
/// `Fixed::elements` has so many bits for the type of each.
inline constexpr int kElementBits = 4;
/// The block of a kernel with a thread for each problem.
inline constexpr int kSolvingThreads = 64;
/// The room in shared memory, in numbers, for each thread's own observations and for all fits'.
inline constexpr int kOwnStage = 32, kCommonStage = 512;
/// The shared memory that a thread may shelve its problem in. Four blocks then fit an A100.
inline constexpr int kShelfBytes = 560;

/// The members of core::Spec that would not pay for another compilation.
template <class Real>
struct SettingsOf {
  int max_iterations, patience;
  Real max_depth, tolerance, gradient_tolerance, relative_noise;
  const double* weight;
};

/// What the host reads of a chunk. It begins as zeros.
struct Control {
  /// The next problem to take, and how many have ended.
  unsigned next, finished;
  unsigned trace_rows, findings, deferred;
  core::Totals totals;
};

/// A place is where a thread or a warp solves one problem after another. When it is parked, its
/// cells follow this.
template <class Real>
struct PlaceHeadOf {
  core::State<Real> state;
  /// The problem's number in its chunk, plus one; 0 while the place is empty.
  unsigned ticket;
  int attempt;
  unsigned usable_observations;
};

/// In place of a fit's usable observations: the device has left it to the CPU.
inline constexpr unsigned kGivenUp = ~0U;

struct StageArguments {
  const core::RowDemands* demands;
  /// Each has an entry for every step of the plan.
  const core::OperatorView* operators;
  const core::SystemView* systems;
  /// The user's rows and the ODEs' tolerances, from the chunk's first fit on.
  const core::Column* sources;
  core::Extents extents;
  const double* tolerances;
  /// Where it is not 0, it takes the place of them all.
  double check_tolerance;
  /// The places' rows lie between each other, and their jumps after each other.
  double* rows;
  unsigned places;
  core::Jump* jumps;
  /// For one integration. A fit that needs more is given up.
  int most_jumps, most_steps;
};

/// A launch goes on with the present runs of so many samplers, until they end or its time is spent.
struct ChainArguments {
  core::Sampler* samplers;
  /// By sampler: its row in the batch, and whether it is left to the CPU.
  const Size* rows;
  unsigned char* is_given_up;
  /// By chain.
  int* steps_taken;
  /// Counts the samplers that need another launch.
  unsigned* unfinished;
  unsigned count;
  /// The steps between two looks at the clock.
  int stride;
};

/// A launch takes a population's modes, or the strips of its nodes, from `first` to before `end`,
/// one in each thread.
struct SubjectArguments {
  /// A move reads only its prior and its modes.
  const core::Quadrature* quadrature;
  const core::ModeMove* move;
  /// By mode: its row in the batch.
  const Size* rows;
  /// By strip.
  double* sums;
  /// By mode or by integral.
  double* found;
  unsigned char* is_given_up;
  unsigned first, end;
};

/// A launch screens the candidates from `first` to before `end`, one in each thread.
struct ScreeningArguments {
  const core::Screening* plan;
  /// By fit: its row in the batch, and the costs and then the starts that it keeps.
  const Size* rows;
  double* kept;
  /// By candidate.
  double *candidates, *costs;
  unsigned first, end;
};

/// Inputs are indexed by their row in the whole batch, and all else from the chunk's first.
struct Arguments {
  SettingsOf<double> settings;
  core::StartPlan plan;
  core::Rows constants;
  core::Extents extents;
  core::Column columns[kMostColumns];
  double common_precision;
  const int* term_cells;
  const double* term_constants;
  StageArguments stages;
  ChainArguments chains;
  SubjectArguments subjects;
  ScreeningArguments screening;

  Size first_row;
  unsigned rows, problems;
  Control* control;
  double* starts;
  /// Each resumed problem's row.
  unsigned* listed;
  char* records;
  unsigned char* finished;

  /// A launch is a slice of at most this many rounds and nanoseconds. Between two, unfinished
  /// problems are parked.
  int rounds;
  unsigned nanoseconds;
  unsigned char* is_parked;
  char* parked;

  Size traced;
  /// Past this many rows, traced problems wait for the host to empty the trace.
  unsigned trace_limit;
  double* trace;

  unsigned* deferred;
  /// Its pointers are those of the columns that Design::packing names.
  core::FitColumns fits;
  bool absolute_sigma, wants_errors;
  double* inversion_work;
  /// By problem, or null.
  double* start_values;
  /// Where it is set, `solve` only evaluates each start, and writes its rss and its gradient here.
  /// After a solve in float it writes the value for the rss, and mends the record.
  double* checks;
  unsigned char* is_confirmed;

  core::StartColumns kept;
  bool by_value;
  const double* direction;
  /// A table with a bucket for each minimum: its lowest value, and the first start that has it.
  unsigned buckets;
  Bits* lowest;
  unsigned* leaders;
  unsigned* hits;
  char* findings;
};

}  // namespace superlin::gpu
