#include "cpu/tile.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "batch/load.hpp"
#include "cpu/buffer.hpp"
#include "cpu/code/evaluator.hpp"
#include "cpu/select.hpp"
#include "core/trace.hpp"

namespace superlin::detail {
namespace {

class Tile final : public Backend {
 public:
  Tile(const Job& job, const Kernels& kernels)
      : job_(job),
        plan_(job.plan),
        kernels_(kernels),
        width_(kernels.width),
        evaluator_(job.prepared->artefact<Evaluator>(
            kernels.name,
            [&] { return std::make_shared<Evaluator>(job.program(), kernels, true); })),
        cells_(plan_.cells * width_),
        slots_(evaluator_->slots() * width_),
        row_size_(job.program().columns * width_),
        points_(job.most_points * row_size_),
        all_lanes_((1U << width_) - 1) {}

  bool exchange(Feed& feed) override {
    for (unsigned left = done_ & busy_; left != 0; left &= left - 1)
      retire(std::countr_zero(left), feed);
    while (busy_ != all_lanes_ && admit(std::countr_one(busy_), feed)) {
    }
    rows_ = job_.most_points;
    if (short_ != 0) pad_points();
    return busy_ != 0;
  }

  void evaluate() override {
    if (job_.callback != nullptr) {
      call_back();
    } else {
      evaluator_->run({cell(plan_.trial), slots_.data(), points_.data(), rows_});
    }
  }

  bool difference(int stage) override {
    return differencing_ = kernels_.difference(plan_, cells_.data(), stage);
  }

  void judge() override {
    kernels_.judge(plan_, cells_.data());
    for (unsigned left = busy_; left != 0 && job_.traced > 0; left &= left - 1)
      trace(std::countr_zero(left));
  }

  void step() override { done_ = kernels_.step(plan_, cells_.data()); }

 private:
  struct Lane {
    Ticket ticket;
    /// The points of its fit, and how many rows hold those or padding.
    std::size_t points = 0;
    std::size_t filled = 0;
  };

  Real* cell(int number) { return cells_.data() + number * width_; }
  rules::Problem<Real, rules::Strided<Real>> problem(std::size_t lane) {
    return {plan_, {cells_.data() + lane, static_cast<long long>(width_)}};
  }

  bool admit(std::size_t number, Feed& feed) {
    const std::optional<Ticket> ticket = intake_.next(feed);
    if (!ticket) return false;
    Lane& lane = lanes_[number];
    const std::size_t points =
        load(job_, *ticket,
             {cell(plan_.mode) + number, plan_.fit ? points_.data() + number : nullptr, width_,
              lane.points});
    lane = {*ticket, points, points};
    busy_ |= 1U << number;
    if (points < job_.most_points) short_ |= 1U << number;
    return true;
  }

  void retire(std::size_t number, Feed& feed) {
    busy_ &= ~(1U << number);
    short_ &= busy_;
    lanes_[number].ticket.write_record(plan_, cells_.data() + number, width_);
    lanes_[number].ticket.hand_in(feed);
  }

  /// A short fit repeats its first point with weight 0, which adds exactly nothing.
  void pad_points() {
    std::size_t rows = 0;
    for (unsigned left = busy_; left != 0; left &= left - 1)
      rows = std::max(rows, lanes_[std::countr_zero(left)].points);
    rows_ = rows;
    for (unsigned left = short_; left != 0; left &= left - 1) {
      const int number = std::countr_zero(left);
      Real* first = points_.data() + number;
      for (std::size_t& row = lanes_[number].filled; row < rows; ++row) {
        for (std::size_t k = 0; k < row_size_; k += width_)
          first[row * row_size_ + k] = k + width_ < row_size_ ? first[k] : 0;
      }
    }
  }

  void trace(std::size_t lane) {
    const Ticket& ticket = lanes_[lane].ticket;
    if (ticket.problem() >= job_.traced || !problem(lane).has(rules::kMoved)) return;
    std::vector<Real>& trace = ticket.block->trace;
    const std::size_t end = trace.size();
    trace.resize(end + rules::kTraceFields + plan_.n);
    rules::write_trace_row(problem(lane), static_cast<Real>(ticket.problem()), &trace[end]);
  }

  void call_back() {
    const auto p = problem(0);
    if (!differencing_ && p.mode() >= rules::mode::step && !p.has(rules::kReady)) return;
    const std::size_t n = plan_.n;
    const std::span<const double> x(cell(plan_.trial), n);
    const std::span<double> gradient(cell(plan_.trial_gradient), n);
    std::ranges::fill(gradient, 0);
    *cell(plan_.trial_value + 1) =
        std::abs(*cell(plan_.trial_value) = job_.callback->evaluate(x, gradient));
    if (plan_.differences) return;
    hessian_.assign(n * n, 0);
    job_.callback->hessian(x, hessian_);
    for (int i = 0; i < plan_.n; ++i) {
      for (int j = plan_.first[i]; j <= i; ++j)
        *cell(plan_.trial_hessian + plan_.offset[i] + j) =
            (hessian_[i * n + j] + hessian_[j * n + i]) / 2;
    }
  }

  const Job& job_;
  const rules::Plan& plan_;
  const Kernels& kernels_;
  std::size_t width_;
  std::shared_ptr<const Evaluator> evaluator_;
  Buffer cells_, slots_;
  std::size_t row_size_;
  Buffer points_;
  std::array<Lane, kMostLanes> lanes_;
  /// A bit for each lane: all, those with a problem, those whose fit is not the longest, and those
  /// that the last step ended.
  unsigned all_lanes_, busy_ = 0, short_ = 0, done_ = 0;
  std::size_t rows_ = 0;
  Intake intake_;
  bool differencing_ = false;
  std::vector<double> hessian_;
};

}  // namespace

std::unique_ptr<Backend> make_tile(const Job& job, std::size_t problems) {
  return std::make_unique<Tile>(job, kernels_for(job, problems));
}

std::size_t tile_bytes(const Job& job) {
  const std::size_t numbers =
      job.plan.cells + job.program().slots + job.most_points * job.program().columns;
  return numbers * sizeof(Real) * kernels_for(job, job.problems).width;
}

}  // namespace superlin::detail
