#include "cpu/tile.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "base/buffer.hpp"
#include "core/trace.hpp"
#include "engine/load.hpp"

#include "cpu/called_objective.hpp"
#include "cpu/code/lane_data.hpp"
#include "cpu/code/long_fit.hpp"
#include "cpu/descent.hpp"
#include "cpu/select.hpp"

namespace superlin::detail {
namespace {

class Tile final : public TileHost {
 public:
  /// `threads` may share a long fit. Such a fit gets a tile of its own, which has its `ticket`.
  Tile(const Job& job, const Kernels& kernels, std::size_t threads, const Ticket* ticket = nullptr)
      : job_(job),
        batch_(job.batch),
        at_(batch_.layout),
        kernels_(kernels),
        width_(kernels.width),
        state_(kernels.state_bytes / sizeof(double) + 1),
        most_rows_(ticket != nullptr ? 0 : rows_in_a_lane(batch_)),
        threads_(threads),
        cells_((at_.cells + LaneData::spare_cells(batch_, most_rows_)) * kernels.stride()),
        data_(batch_, *batch_.prepared, kernels, most_rows_),
        memory_{batch_.spec, at_, state_.data(), cells_.data(), batch_.traced > 0 || batch_.watch},
        all_lanes_(~0U >> (kMostSingleLanes - width_)) {
    if (ticket != nullptr) admit_long(*ticket);
  }

  void use_at_most(std::size_t lanes) { all_lanes_ >>= width_ - std::min(lanes, width_); }
  void solve() { kernels_.solve(memory_, *this); }

  bool exchange(unsigned done) override {
    if (std::exchange(is_unstarted_, false)) return true;
    for (unsigned left = done & busy_; left != 0; left &= left - 1) retire(std::countr_zero(left));
    while (busy_ != all_lanes_ && !long_fit_ && admit(std::countr_one(busy_))) {
    }

    if (busy_ == 0) return false;
    if ((rounds_++ & unasked_) != 0 || job_.go_on()) return true;
    for (unsigned left = batch_.keeps_unfinished ? busy_ : 0; left != 0; left &= left - 1)
      keep_unfinished(std::countr_zero(left));
    return false;
  }

  void evaluate() override {
    if (batch_.callback != nullptr) {
      called_objective_.evaluate(cell(at_.trial));
    } else if (long_fit_) {
      long_fit_->run({cell(at_.trial), 1});
    } else {
      data_.run(cell(at_.trial), busy_);
    }
  }

  unsigned evaluate_some(unsigned wanted) override {
    const unsigned open =
        long_fit_ ? (evaluate(), 0) : data_.run_some(cell(at_.trial), wanted, busy_);
    unevaluated_ &= open;
    return open;
  }

  void trace(unsigned moved) override {
    for (unsigned left = moved & busy_; left != 0; left &= left - 1) {
      const int lane = std::countr_zero(left);
      const Ticket& ticket = tickets_[lane];
      if (batch_.watch) {
        core::Verdict<double> verdict;
        kernels_.read(memory_, lane, verdict);
        batch_.watch(verdict.value -
                     batch_.spec.raised_by *
                         static_cast<double>(ticket.block->results.observations[ticket.index]));
      }
      if (ticket.problem() >= batch_.traced) continue;
      std::vector<double>& trace = ticket.block->trace;
      const std::size_t end = trace.size();
      trace.resize(end + core::kTraceFields + batch_.spec.n);
      kernels_.trace(memory_, lane, static_cast<double>(ticket.problem()), &trace[end]);
      if (batch_.observe) batch_.observe(&trace[end]);
    }
  }

 private:
  double* cell(int number) { return cells_.data() + number * kernels_.stride(); }

  /// Calls `visit(one lane's cells)`, in the tile's precision.
  void with_cells(std::size_t lane, const auto& visit) {
    const auto stride = static_cast<long long>(width_);
    if (kernels_.is_single)
      return visit(core::Strided<float>{reinterpret_cast<float*>(cells_.data()) + lane, stride});
    visit(core::Strided<double>{cells_.data() + lane, stride});
  }

  bool admit(std::size_t number) {
    std::optional<Ticket> ticket = intake_.next(job_.feed);
    for (; ticket && most_rows_ < batch_.most_observations &&
           is_long_fit(batch_, batch_.row_of(ticket->problem()));
         ticket = intake_.next(job_.feed)) {
      Tile(job_, scalar_kernels(), threads_, &*ticket).solve();
      if (!job_.go_on()) return false;
    }
    if (!ticket) return false;
    Ticket& own = tickets_[number];
    own.block = ticket->block, own.index = ticket->index;
    const std::size_t points = data_.load(number, batch_.row_of(own.problem()));
    with_cells(number, [&](auto cells) { load_cells(batch_, own, points, cells + at_.fresh); });
    busy_ |= 1U << number;
    if (batch_.spec.sloppy) unevaluated_ |= 1U << number;
    return true;
  }

  void admit_long(const Ticket& ticket) {
    long_fit_.emplace(batch_, batch_.prepared, batch_.row_of(ticket.problem()), threads_);
    load_cells(batch_, ticket, long_fit_->size(), core::Strided<double>{cell(at_.fresh), 1});
    tickets_[0] = ticket;
    busy_ = 1;
    is_unstarted_ = true;
  }

  void keep_unfinished(std::size_t number) {
    core::Verdict<double> verdict;
    kernels_.read(memory_, static_cast<int>(number), verdict);
    verdict.status.code = static_cast<int>(Status::cancelled);
    const Ticket& ticket = tickets_[number];
    with_cells(number, [&](auto cells) {
      // A lane that has yet to start still holds the problem before it.
      if (cells[at_.fresh] == 0 && (unevaluated_ >> number & 1) == 0)
        ticket.block->results.store(ticket.index, verdict, cells);
    });
  }

  void retire(std::size_t number) {
    busy_ &= ~(1U << number);

    const Ticket& ticket = tickets_[number];
    core::Verdict<double> verdict;
    kernels_.read(memory_, static_cast<int>(number), verdict);
    Results& results = ticket.block->results;
    with_cells(number, [&](auto cells) { results.store(ticket.index, verdict, cells); });
    if (kernels_.is_single && batch_.spec.bounded) {
      const std::size_t row = batch_.row_of(ticket.problem());
      const std::span<double> x = results.x(ticket.index);
      for (std::size_t i = 0; i < x.size(); ++i)
        x[i] = core::widened_within(static_cast<float>(x[i]), batch_.lower[row][i],
                                    batch_.upper[row][i]);
    }
    ticket.hand_in(job_.feed);
  }

  const Job& job_;
  const Batch& batch_;
  const core::Layout& at_;
  const Kernels& kernels_;
  std::size_t width_;
  Buffer state_;
  std::size_t most_rows_, threads_;
  Buffer cells_;
  LaneData data_;
  TileMemory memory_;
  std::array<Ticket, kMostSingleLanes> tickets_;
  /// A bit for each lane: all that it may use, those with a problem, and those whose first
  /// evaluation is still open.
  unsigned all_lanes_, busy_ = 0, unevaluated_ = 0;
  /// Asking whether to go on reads the clock, so quick rounds ask only every eighth time.
  static constexpr double kQuickRound = 1e4;
  unsigned rounds_ = 0, unasked_ = width_ > 1 && !batch_.function->stages &&
                                           batch_.round_operations() < kQuickRound
                                       ? 7
                                       : 0;
  Intake intake_;
  CalledObjective called_objective_{batch_};

  std::optional<LongFit> long_fit_;
  bool is_unstarted_ = false;
};

class CpuEngine final : public Engine {
 public:
  CpuEngine(std::size_t problems, std::size_t threads) : problems_(problems), threads_(threads) {}
  void run(const Job& job) override {
    const Kernels& kernels =
        job.batch.spec.single ? single_kernels() : kernels_for(job.batch, problems_);
    if (job.batch.descent_evaluations == 0) {
      Tile tile(job, kernels, threads_);
      // Its runs fill the integrator's lanes, so other threads should get their share of the
      // starts.
      if (job.batch.spec.sloppy) tile.use_at_most(problems_);
      return tile.solve();
    }
    DescendingFeed feed(job, problems_);
    const Batch resumed = job.batch.resumed();
    const Job finishing{resumed, feed, job.go_on};
    Tile(finishing, kernels, threads_).solve();
  }

 private:
  std::size_t problems_, threads_;
};

}  // namespace

std::unique_ptr<Engine> make_cpu_engine(std::size_t problems, std::size_t threads) {
  return std::make_unique<CpuEngine>(problems, threads);
}

std::size_t tile_bytes(const Batch& batch) {
  const std::size_t numbers =
      batch.layout.cells + batch.program().slots + rows_in_a_lane(batch) * batch.program().columns;
  return numbers * sizeof(double) * kernels_for(batch, batch.problems).width;
}

}  // namespace superlin::detail
