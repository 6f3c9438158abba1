#include "solve/guess/screening.hpp"

#include <algorithm>
#include <cmath>

#include "engine/dispatch/runs/race.hpp"
#include "solve/guess/candidates.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kFitsInARun = kMostLanes;
/// A device is given so many numbers of candidates at a time.
constexpr std::size_t kMostCandidateNumbers = 1 << 18;

/// The candidates of a fit in each lane.
class Screen {
 public:
  /// The batch has the projected model's program.
  Screen(const Batch& batch, const Structure& structure, const Screening& screening,
         std::size_t fits)
      : batch_(batch),
        screening_(screening),
        n_(batch.spec.n),
        shape_(linear_shape(structure)),
        evaluator_(batch, batch.prepared, fits),
        candidates_(evaluator_.lanes(), Candidates(batch, structure)),
        x_(evaluator_.lanes() * n_),
        costs_(evaluator_.lanes() * screening.kept),
        work_(core::LinearShape::work_cells(shape_.n)) {}

  static core::LinearShape linear_shape(const Structure& structure) {
    return {static_cast<int>(structure.linear.size()), structure.linear.data()};
  }

  void run(std::span<const std::size_t> fits, double* starts, double* squares) {
    for (std::size_t first = 0; first < fits.size(); first += evaluator_.lanes())
      run_lanes(fits.subspan(first, std::min(evaluator_.lanes(), fits.size() - first)),
                starts + first * screening_.kept * n_, squares + first);
  }

  /// For a device, which does the rest.
  void write(std::size_t fit, double* candidates, double* starts, double& squares) {
    squares = take_up(0, fit, starts);
    for (std::size_t k = 0; k < screening_.count; ++k)
      candidates_[0].write(screening_.first + k, candidates + k * n_);
  }

 private:
  /// A fit keeps its default start in the places that no candidate fills. Returns its squares.
  double take_up(std::size_t lane, std::size_t fit, double* starts) {
    evaluator_.load(lane, fit);
    candidates_[lane].survey(evaluator_, lane, fit, spectrum_);
    for (std::size_t k = 0; k < screening_.kept; ++k) candidates_[lane].write(0, starts + k * n_);
    return candidates_[lane].sum_of_squares();
  }

  void run_lanes(std::span<const std::size_t> fits, double* starts, double* squares) {
    const std::size_t kept = screening_.kept;
    const Frame& frame = evaluator_.frame();
    std::ranges::fill(costs_, HUGE_VAL);
    for (std::size_t lane = 0; lane < fits.size(); ++lane)
      squares[lane] = take_up(lane, fits[lane], starts + lane * kept * n_);
    for (std::size_t number = screening_.first; number < screening_.first + screening_.count;
         ++number) {
      for (std::size_t lane = 0; lane < fits.size(); ++lane) {
        candidates_[lane].write(number, &x_[lane * n_]);
        for (std::size_t i = 0; i < n_; ++i)
          evaluator_.cells(lane)[shape_.n + i] = x_[lane * n_ + i];
      }
      evaluator_.run();
      for (std::size_t lane = 0; lane < fits.size(); ++lane) {
        const auto cells = evaluator_.cells(lane);
        double* x = &x_[lane * n_];
        const double cost = core::solve_for_linear(
            shape_, cells[frame.value()], cells + frame.gradient(), batch_.lower[fits[lane]],
            batch_.upper[fits[lane]], x, work_.data());
        screening_.keep(number, cost, x, batch_.spec.n, &costs_[lane * kept],
                        starts + lane * kept * n_);
      }
    }
  }

  const Batch& batch_;
  Screening screening_;
  std::size_t n_;
  core::LinearShape shape_;
  Evaluator evaluator_;
  Spectrum spectrum_;
  std::vector<Candidates> candidates_;
  std::vector<double> x_, costs_, work_;
};

class ScreeningRace {
 public:
  ScreeningRace(const Batch& batch, const Structure& structure, std::span<const std::size_t> fits,
                const Screening& screening, double* starts, double* squares)
      : batch_(batch),
        structure_(structure),
        fits_(fits),
        screening_(screening),
        starts_(starts),
        squares_(squares) {
    batch_.prepared = prepare(*structure.projected, {});
  }

  void run(Runner& runner) {
    const Race::Work work{
        fits_.size(),
        [&](GpuModule& module, int device) {
          return module.prepare_screening(batch_, Screen::linear_shape(structure_), device);
        },
        [&](GpuModule& module, int device, ThreadPool& pool, const std::function<bool()>& go_on) {
          const auto engine =
              module.open_screening(batch_, Screen::linear_shape(structure_), device);
          const std::size_t most =
              kMostCandidateNumbers / (screening_.count * batch_.spec.n * kFitsInARun) + 1;
          for (std::size_t end = runs_, first = 0; engine && end > (first = race_.front());
               end = first) {
            first = std::max(first, end - std::min(most, end));
            if (!on_device(*engine, {first, end}, pool, go_on)) return;
          }
        },
        [&] {
          return [this, own = std::make_shared<Screen>(batch_, structure_, screening_,
                                                       fits_.size())](std::size_t run) {
            const std::size_t first = run * kFitsInARun;
            own->run(fits_.subspan(first, end_of(run) - first), starts_ + first * width_,
                     squares_ + first);
          };
        }};
    ThreadPool pool(std::clamp<std::size_t>(runs_ / 2, 1, runner.threads()));
    Outcome outcome;
    race_.run(work, batch_, pool, runner.solver(), runner.context(), outcome,
              [&] { return runner.go_on(); });
    runner.add_outcome(outcome);
  }

 private:
  [[nodiscard]] std::size_t end_of(std::size_t run) const {
    return std::min((run + 1) * kFitsInARun, fits_.size());
  }

  /// It works in copies, as the CPU may claim the same runs meanwhile.
  bool on_device(ScreeningEngine& engine, RowRange runs, ThreadPool& pool,
                 const std::function<bool()>& go_on) {
    const std::size_t n = batch_.spec.n, begin = runs.first * kFitsInARun;
    const auto fits = fits_.subspan(begin, end_of(runs.end - 1) - begin);
    std::vector<double> starts(fits.size() * width_), squares(fits.size());
    const auto write = [&](std::size_t k, std::size_t end, double* candidates) {
      for (Screen own(batch_, structure_, screening_, 1); k < end;
           ++k, candidates += screening_.count * n)
        own.write(fits[k], candidates, &starts[k * width_], squares[k]);
    };
    const auto read = [&](std::size_t k, const double* costs, const double* found) {
      for (std::size_t rank = 0; rank < screening_.kept; ++rank) {
        if (std::isfinite(costs[rank]))
          std::copy_n(found + rank * n, n, &starts[k * width_ + rank * n]);
      }
    };
    if (!engine.run({screening_, fits, write, read}, pool, go_on)) return false;
    for (std::size_t run = runs.end; run-- > runs.first;) {
      const std::size_t first = run * kFitsInARun, count = end_of(run) - first;
      if (!race_.claim_for_device(run)) continue;
      std::copy_n(&starts[(first - begin) * width_], count * width_, starts_ + first * width_);
      std::copy_n(&squares[first - begin], count, squares_ + first);
    }
    return true;
  }

  Batch batch_;
  const Structure& structure_;
  std::span<const std::size_t> fits_;
  Screening screening_;
  double *starts_, *squares_;
  /// The numbers in a fit's starts.
  std::size_t width_ = screening_.kept * batch_.spec.n,
              runs_ = (fits_.size() + kFitsInARun - 1) / kFitsInARun;
  Race race_{runs_};
};

}  // namespace

SubBatch screen(Runner& runner, const Structure& structure, std::span<const std::size_t> fits,
                const Screening& screening, std::vector<double>& squares) {
  const Batch& batch = runner.batch();
  runner.count_evaluations(fits.size() * screening.count);
  SubBatch sub_batch;
  for (const std::size_t fit : fits)
    sub_batch.rows.insert(sub_batch.rows.end(), screening.kept, fit);
  sub_batch.x.resize(sub_batch.size() * batch.spec.n);
  ScreeningRace(batch, structure, fits, screening, sub_batch.x.data(), squares.data()).run(runner);
  return sub_batch;
}

}  // namespace superlin::detail
