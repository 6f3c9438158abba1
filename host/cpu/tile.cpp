#include "cpu/tile.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "backend/load.hpp"
#include "cpu/evaluator.hpp"
#include "rules/trace.hpp"

namespace superlin::detail {
namespace {

/// Zeroed numbers, aligned for any vector.
class Buffer {
 public:
  explicit Buffer(std::size_t size) : lines_(size / kLine + 1) {}
  Real* data() { return lines_.front().values; }

 private:
  static constexpr std::size_t kLine = 64 / sizeof(Real);
  struct alignas(64) Line {
    Real values[kLine];
  };
  std::vector<Line> lines_;
};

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
        lanes_(width_) {}

  bool exchange(Feed& feed) override {
    const Real* modes = cell(plan_.mode);
    for (std::size_t lane = 0; lane < width_; ++lane) {
      if (modes[lane] == rules::mode::done && lanes_[lane].block != nullptr) retire(lane, feed);
    }
    for (std::size_t lane = 0; lane < width_ && busy_ < width_; ++lane) {
      if (lanes_[lane].block == nullptr && !admit(lane, feed)) break;
    }
    if (plan_.fit) pad_points();
    return busy_ > 0;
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
    for (std::size_t lane = 0; lane < width_ && job_.traced > 0; ++lane) trace(lane);
  }

  void step() override { kernels_.step(plan_, cells_.data()); }

 private:
  struct Lane {
    Block* block = nullptr;
    std::size_t index = 0;
    /// The points of its fit, and how many rows hold those or padding.
    std::size_t points = 0;
    std::size_t filled = 0;
  };

  Real* cell(int number) { return cells_.data() + number * width_; }
  rules::Problem<Real, rules::Strided<Real>> problem(std::size_t lane) {
    return {plan_, {cells_.data() + lane, static_cast<long long>(width_)}};
  }

  bool admit(std::size_t lane, Feed& feed) {
    if (open_ == nullptr) {
      open_ = feed.take();
      next_ = 0;
      if (open_ == nullptr) return false;
    }
    const std::size_t index = open_->pending[next_++];
    const bool has_shared = job_.points.per_fit > 0 && lanes_[lane].points == job_.points.per_fit;
    const std::size_t points = plan_.fit
                                   ? load_points(job_.points, (open_->first + index) / job_.group,
                                                 points_.data() + lane, width_, has_shared)
                                   : 0;
    load_cells(job_, *open_, index, points, cell(plan_.mode) + lane, width_);
    lanes_[lane] = {open_, index, points, points};
    ++busy_;
    if (next_ == open_->pending.size()) open_ = nullptr;
    return true;
  }

  void retire(std::size_t lane, Feed& feed) {
    Block& block = *std::exchange(lanes_[lane].block, nullptr);
    const std::size_t size = plan_.work;
    Real* record = &block.records[lanes_[lane].index * size];
    const Real* from = cells_.data() + lane;
    for (std::size_t k = 0; k < size; ++k) record[k] = from[k * width_];
    --busy_;
    if (--block.unfinished == 0) feed.finish(block);
  }

  /// A short fit repeats its first point with weight 0, which adds exactly nothing.
  void pad_points() {
    rows_ = 0;
    for (const Lane& lane : lanes_)
      rows_ = std::max(rows_, lane.block != nullptr ? lane.points : 0);
    for (std::size_t lane = 0; lane < width_; ++lane) {
      const Real* first = points_.data() + lane;
      for (std::size_t& row = lanes_[lane].filled; row < rows_ && lanes_[lane].block != nullptr;
           ++row) {
        Real* padding = points_.data() + lane + row * row_size_;
        for (std::size_t k = 0; k < row_size_; k += width_)
          padding[k] = k + width_ < row_size_ ? first[k] : 0;
      }
    }
  }

  void trace(std::size_t lane) {
    Block* block = lanes_[lane].block;
    if (block == nullptr || block->first + lanes_[lane].index >= job_.traced ||
        !problem(lane).has(rules::kMoved))
      return;
    const std::size_t end = block->trace.size();
    block->trace.resize(end + rules::kTraceFields + plan_.n);
    rules::write_trace_row(problem(lane), static_cast<Real>(block->first + lanes_[lane].index),
                           &block->trace[end]);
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
  std::vector<Lane> lanes_;
  std::size_t busy_ = 0;
  std::size_t rows_ = 0;
  /// The block whose pending problems are being admitted.
  Block* open_ = nullptr;
  std::size_t next_ = 0;
  bool differencing_ = false;
  std::vector<double> hessian_;
};

}  // namespace

std::unique_ptr<Backend> make_tile(const Job& job) {
  const bool single = job.callback != nullptr || job.plan.n > kMostLaneVariables;
  return std::make_unique<Tile>(job, single ? single_kernels() : lane_kernels());
}

}  // namespace superlin::detail
