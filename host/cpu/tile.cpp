#include "cpu/tile.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "batch/load.hpp"
#include "core/trace.hpp"
#include "cpu/buffer.hpp"
#include "cpu/called_model.hpp"
#include "cpu/called_objective.hpp"
#include "cpu/code/evaluator.hpp"
#include "cpu/code/long_fit.hpp"
#include "cpu/descent.hpp"
#include "cpu/select.hpp"
#include "cpu/stages/runner.hpp"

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
        evaluator_(evaluator_for(*batch_.prepared, kernels)),
        state_(kernels.state_bytes / sizeof(double)),
        cells_(at_.cells * width_),
        slots_(evaluator_->slots() * width_),
        row_size_(batch_.program().columns * width_),
        most_rows_(ticket != nullptr ? 0 : rows_in_a_lane(batch_)),
        threads_(threads),
        observations_(most_rows_ * row_size_),
        memory_{batch_.spec, at_, state_.data(), cells_.data(), batch_.traced > 0},
        all_lanes_((1U << width_) - 1) {
    if (batch_.function->model_callback) called_.emplace(batch_);
    if (batch_.function->stages)
      staged_.emplace(*batch_.function->stages, *batch_.observations.source, kernels);
    if (ticket != nullptr) admit_long(*ticket);
  }

  void solve() { kernels_.solve(memory_, *this); }

  bool exchange(unsigned done) override {
    if (std::exchange(is_unstarted_, false)) return true;
    for (unsigned left = done & busy_; left != 0; left &= left - 1) retire(std::countr_zero(left));
    while (busy_ != all_lanes_ && !long_fit_ && admit(std::countr_one(busy_))) {
    }
    rows_ = most_rows_;
    if (short_ != 0) pad_short_fits();
    return busy_ != 0 && job_.go_on();
  }

  void evaluate() override {
    if (called_) {
      called_->fill(batch_.row_of(lanes_[0].ticket.problem()),
                    {cell(at_.trial), static_cast<std::size_t>(batch_.spec.n)},
                    observations_.data(), rows_);
    }
    if (staged_) {
      staged_->run(cell(at_.trial), busy_ & ~empty_);
      staged_->fill(observations_.data(), rows_, batch_.program().columns);
    }
    if (batch_.callback != nullptr) {
      called_objective_.evaluate(cell(at_.trial));
    } else if (long_fit_) {
      long_fit_->run({cell(at_.trial), 1});
    } else {
      evaluator_->run({cell(at_.trial), slots_.data(), observations_.data(), rows_});
    }
  }

  void trace(unsigned moved) override {
    for (unsigned left = moved & busy_; left != 0; left &= left - 1) {
      const int lane = std::countr_zero(left);
      const Ticket& ticket = lanes_[lane].ticket;
      if (ticket.problem() >= batch_.traced) continue;
      std::vector<double>& trace = ticket.block->trace;
      const std::size_t end = trace.size();
      trace.resize(end + core::kTraceFields + batch_.spec.n);
      kernels_.trace(memory_, lane, static_cast<double>(ticket.problem()), &trace[end]);
      if (batch_.observe) batch_.observe(&trace[end]);
    }
  }

 private:
  struct Lane {
    Ticket ticket;
    /// The points of its fit, and how many rows hold those or padding.
    std::size_t points = 0;
    std::size_t filled = 0;
  };

  double* cell(int number) { return cells_.data() + number * width_; }

  float* in_float(std::size_t lane) {
    return evaluator_->is_in_float() ? reinterpret_cast<float*>(observations_.data()) + lane
                                     : nullptr;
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
    Lane& lane = lanes_[number];
    const std::size_t points =
        load(batch_, *ticket,
             {cell(at_.fresh) + number, batch_.spec.fit ? observations_.data() + number : nullptr,
              width_, lane.points, in_float(number)});
    lane = {*ticket, points, points};
    busy_ |= 1U << number;
    if (staged_) {
      staged_->load(number, batch_.observations.number(batch_.row_of(ticket->problem())));
      empty_ = (empty_ & ~(1U << number)) | (points == 0 ? 1U << number : 0);
    }
    if (points < most_rows_) short_ |= 1U << number;
    return true;
  }

  void admit_long(const Ticket& ticket) {
    long_fit_.emplace(batch_, batch_.prepared, batch_.row_of(ticket.problem()), threads_);
    load_cells(batch_, ticket, long_fit_->size(), cell(at_.fresh), 1);
    lanes_[0].ticket = ticket;
    busy_ = 1;
    is_unstarted_ = true;
  }

  void retire(std::size_t number) {
    busy_ &= ~(1U << number);
    short_ &= busy_;
    const Ticket& ticket = lanes_[number].ticket;
    core::Verdict<double> verdict;
    kernels_.read(memory_, static_cast<int>(number), verdict);
    ticket.block->results.store(ticket.index, verdict,
                                {cells_.data() + number, static_cast<long long>(width_)});
    ticket.hand_in(job_.feed);
  }

  void pad_short_fits() {
    rows_ = 0;
    for (unsigned left = busy_; left != 0; left &= left - 1)
      rows_ = std::max(rows_, lanes_[std::countr_zero(left)].points);
    for (unsigned left = short_; left != 0; left &= left - 1) {
      const int number = std::countr_zero(left);
      const auto pad = [&](auto* first) {
        pad_observations(first, width_, batch_.program().columns, lanes_[number].filled, rows_);
      };
      in_float(number) != nullptr ? pad(in_float(number)) : pad(observations_.data() + number);
    }
  }

  const Job& job_;
  const Batch& batch_;
  const core::Layout& at_;
  const Kernels& kernels_;
  std::size_t width_;
  std::shared_ptr<const Evaluator> evaluator_;
  Buffer state_, cells_, slots_;
  std::size_t row_size_, most_rows_, threads_;
  Buffer observations_;
  TileMemory memory_;
  std::array<Lane, kMostLanes> lanes_;
  /// A bit for each lane: all, those with a problem, those whose fit is not the longest, and
  /// those whose staged fit has no point.
  unsigned all_lanes_, busy_ = 0, short_ = 0, empty_ = 0;
  std::size_t rows_ = 0;
  Intake intake_;
  CalledObjective called_objective_{batch_};
  std::optional<CalledModel> called_;
  std::optional<StageRunner> staged_;
  std::optional<LongFit> long_fit_;
  bool is_unstarted_ = false;
};

class CpuEngine final : public Engine {
 public:
  CpuEngine(std::size_t problems, std::size_t threads) : problems_(problems), threads_(threads) {}
  void run(const Job& job) override {
    const Kernels& kernels = kernels_for(job.batch, problems_);
    if (job.batch.descent_evaluations == 0) return Tile(job, kernels, threads_).solve();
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
