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
#include "cpu/descent.hpp"
#include "cpu/select.hpp"

namespace superlin::detail {
namespace {

class Tile final : public TileHost {
 public:
  Tile(const Job& job, const Kernels& kernels)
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
        observations_(batch_.most_observations * row_size_),
        memory_{batch_.spec, at_, state_.data(), cells_.data(), batch_.traced > 0},
        all_lanes_((1U << width_) - 1) {
    if (batch_.function->model_callback) called_.emplace(batch_);
  }

  void solve() { kernels_.solve(memory_, *this); }

  bool exchange(unsigned done) override {
    for (unsigned left = done & busy_; left != 0; left &= left - 1) retire(std::countr_zero(left));
    while (busy_ != all_lanes_ && admit(std::countr_one(busy_))) {
    }
    rows_ = batch_.most_observations;
    if (short_ != 0) pad_short_fits();
    return busy_ != 0 && job_.go_on();
  }

  void evaluate() override {
    if (called_) {
      called_->fill(batch_.row_of(lanes_[0].ticket.problem()),
                    {cell(at_.trial), static_cast<std::size_t>(batch_.spec.n)},
                    observations_.data(), rows_);
    }
    if (batch_.callback != nullptr) {
      called_objective_.evaluate(cell(at_.trial));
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

  bool admit(std::size_t number) {
    const std::optional<Ticket> ticket = intake_.next(job_.feed);
    if (!ticket) return false;
    Lane& lane = lanes_[number];
    const std::size_t points =
        load(batch_, *ticket,
             {cell(at_.fresh) + number, batch_.spec.fit ? observations_.data() + number : nullptr,
              width_, lane.points});
    lane = {*ticket, points, points};
    busy_ |= 1U << number;
    if (points < batch_.most_observations) short_ |= 1U << number;
    return true;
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
      pad_observations(observations_.data() + number, width_, batch_.program().columns,
                       lanes_[number].filled, rows_);
    }
  }

  const Job& job_;
  const Batch& batch_;
  const core::Layout& at_;
  const Kernels& kernels_;
  std::size_t width_;
  std::shared_ptr<const Evaluator> evaluator_;
  Buffer state_, cells_, slots_;
  std::size_t row_size_;
  Buffer observations_;
  TileMemory memory_;
  std::array<Lane, kMostLanes> lanes_;
  /// A bit for each lane: all, those with a problem, and those whose fit is not the longest.
  unsigned all_lanes_, busy_ = 0, short_ = 0;
  std::size_t rows_ = 0;
  Intake intake_;
  CalledObjective called_objective_{batch_};
  std::optional<CalledModel> called_;
};

class CpuEngine final : public Engine {
 public:
  explicit CpuEngine(std::size_t problems) : problems_(problems) {}
  void run(const Job& job) override {
    const Kernels& kernels = kernels_for(job.batch, problems_);
    if (job.batch.descent_evaluations == 0) return Tile(job, kernels).solve();
    DescendingFeed feed(job, problems_);
    const Batch resumed = job.batch.resumed();
    const Job finishing{resumed, feed, job.go_on};
    Tile(finishing, kernels).solve();
  }

 private:
  std::size_t problems_;
};

}  // namespace

std::unique_ptr<Engine> make_cpu_engine(std::size_t problems) {
  return std::make_unique<CpuEngine>(problems);
}

std::size_t tile_bytes(const Batch& batch) {
  const std::size_t numbers = batch.layout.cells + batch.program().slots +
                              batch.most_observations * batch.program().columns;
  return numbers * sizeof(double) * kernels_for(batch, batch.problems).width;
}

}  // namespace superlin::detail
